import {
  DEFAULT_TTL,
  duration,
  failure,
  NO_CONTENT,
  parseExactly,
  pluginFailure,
  render,
  seconds,
  success,
  timestamp,
} from './wire.js';

function list(secrets, path) {
  const dir = path.replace(/[^/]$/, '$&/');
  const below = [...secrets.keys()].filter((key) => key.startsWith(dir));
  const keys = [...new Set(below.map((key) => key.slice(dir.length).replace(/\/.*/s, '/')))].sort();
  return keys.length > 0 ? success({ keys }) : failure(404);
}

const TOO_LARGE = 'put failed due to value being too large';

export function kvVersion1(now, maxValueSize) {
  const secrets = new Map();
  return {
    exists: (path) => secrets.has(path),
    upgraded() {
      const engine = kvVersion2(now, maxValueSize);
      for (const [key, data] of secrets) {
        const text = render({ data });
        engine.handle({ operation: 'write', path: `data/${key}`, body: JSON.parse(text), text });
      }
      return engine;
    },
    handle({ operation, path, body, text }) {
      if (path.includes('..') && operation === 'write') return pluginFailure('internal error');
      if (path.includes('..'))
        return pluginFailure(`${operation === 'read' ? 'read failed: ' : ''}relative paths not supported`);
      if (text.length > maxValueSize) return pluginFailure(`failed to write: ${TOO_LARGE}`);
      if (operation === 'list') return list(secrets, path);
      if (operation === 'read')
        return secrets.has(path) ? success(secrets.get(path), { lease_duration: DEFAULT_TTL }) : failure(404);
      if (operation === 'delete') secrets.delete(path);
      else if (Object.keys(body).length === 0) return failure(400, 'missing data fields');
      else secrets.set(path, parseExactly(text));
      return NO_CONTENT;
    },
  };
}

function invalidPath(operation) {
  const command = { read: 'get', write: 'put' }[operation] ?? operation;
  const warning = `Invalid path for a versioned K/V secrets engine. See the API docs for the appropriate API endpoints to use. If using the Vault CLI, use 'vault kv ${command}' for this operation.`;
  return { ...success(null, { warnings: [warning] }), status: 404 };
}

export function kvVersion2(now, maxValueSize) {
  const secrets = new Map();
  let casRequired = false;
  const secretAt = (key) => secrets.get(key) ?? secrets.set(key, { versions: [], cas_required: false }).get(key);
  const describe = ({ created_time, deletion_time, destroyed }) => ({ created_time, deletion_time, destroyed });
  const change = (key, numbers, fields) => {
    for (const number of numbers) Object.assign(secrets.get(key)?.versions[number - 1] ?? {}, fields);
    return NO_CONTENT;
  };

  const handlers = {
    'write config'(_key, { body }) {
      casRequired = body.cas_required;
      return NO_CONTENT;
    },
    'read data'(key, { query }) {
      const versions = secrets.get(key)?.versions ?? [];
      const version = Number(query.get('version') || versions.length);
      const found = versions[version - 1];
      if (!found) return failure(404);
      const isGone = found.destroyed || Date.parse(found.deletion_time) <= now();
      if (!isGone && found.overflow)
        return pluginFailure(`json: cannot unmarshal number ${found.overflow} into Go value of type float64`);
      const reply = success({ data: isGone ? null : found.data, metadata: { ...describe(found), version } });
      return { ...reply, status: isGone ? 404 : 200 };
    },
    'write data'(key, { body: { data, options }, text }) {
      if (!data) return failure(400, 'no data provided');
      const known = secrets.get(key);
      if (options?.cas === undefined && (casRequired || known?.cas_required))
        return failure(400, 'check-and-set parameter required for this call');
      if (options?.cas !== undefined && options.cas !== (known?.versions.length ?? 0))
        return failure(400, 'check-and-set parameter did not match the current version');
      if (text.length > maxValueSize) return pluginFailure(TOO_LARGE);
      const overflow = /(?<=:)\d+e\d{4,}/.exec(text)?.[0];
      const life = seconds(known?.delete_version_after) * 1000;
      const deletion_time = life ? timestamp(now() + life) : '';
      const written = { data, overflow, created_time: timestamp(now()), deletion_time, destroyed: false };
      return success({ ...describe(written), version: secretAt(key).versions.push(written) });
    },
    'delete data': (key) => change(key, [secrets.get(key)?.versions.length], { deletion_time: timestamp(now()) }),
    'write delete': (key, { body }) => change(key, body.versions, { deletion_time: timestamp(now()) }),
    'write undelete': (key, { body }) => change(key, body.versions, { deletion_time: '' }),
    'write destroy': (key, { body }) => change(key, body.versions, { destroyed: true }),
    'list metadata': (key) => list(secrets, key),
    'write metadata'(key, { body }) {
      Object.assign(secretAt(key), body);
      return NO_CONTENT;
    },
    'delete metadata'(key) {
      secrets.delete(key);
      return NO_CONTENT;
    },
    'read metadata'(key) {
      if (!secrets.has(key)) return failure(404);
      const { versions, cas_required, delete_version_after, max_versions = 0 } = secrets.get(key);
      return success({
        cas_required,
        delete_version_after: duration(seconds(delete_version_after)),
        created_time: versions[0]?.created_time,
        updated_time: versions.at(-1)?.created_time,
        current_version: versions.length,
        max_versions,
        oldest_version: 0,
        versions: Object.fromEntries(versions.map((version, index) => [index + 1, describe(version)])),
      });
    },
  };

  return {
    // Other endpoints know no `create`, only `update`.
    exists: (path) => (path.startsWith('data/') ? secrets.has(path.slice('data/'.length)) : undefined),
    handle(request) {
      const [, endpoint, key] = /^([^/]*)\/?(.*)$/s.exec(request.path);
      return handlers[`${request.operation} ${endpoint}`]?.(key, request) ?? invalidPath(request.operation);
    },
  };
}
