import { isAlias, isMap, isScalar, isSeq, parseAllDocuments, type Scalar, type YAMLMap } from 'yaml';
import { fail } from '../errors.js';
import { type Bytes, fromBuffer, fromText, isUtf8, toText } from '../go/bytes.js';
import { ANY, Dict, integerOf, List, type Value } from '../go/values.js';
import { checkNesting, LIMITS } from '../limits.js';
import { resolvePlain } from './yaml-plain.js';

const refuse = (): never => fail('the text is not valid YAML');

function scalarOf({ source = '', tag, type }: Scalar): Value {
  const kind = /^tag:yaml\.org,2002:(.*)/.exec(tag ?? '')?.[1];
  if (kind === 'binary') return fromBuffer(Buffer.from(source, 'base64'));
  const isResolved = tag ? ['int', 'float', 'bool', 'null'].includes(kind ?? '') : type === 'PLAIN';
  const value = isResolved ? resolvePlain(fromText(source)) : fromText(source);
  return kind === 'float' && typeof value === 'bigint' ? Number(value) : value;
}

/** The first document, with the types that go-yaml 2 gives. An alias shares its anchor's value, so none can swell. */
export function decodeYaml(source: Bytes): Value {
  if (source.length > LIMITS.yamlBytes) fail(`the YAML is larger than the limit of ${LIMITS.yamlBytes >> 20} MiB`);
  if (!isUtf8(source)) refuse();
  const [document] = parseAllDocuments(toText(source), { schema: 'failsafe', uniqueKeys: false, prettyErrors: false });
  if (document?.errors.length) refuse();
  const anchors = new Map<string, Value>();
  let merged = 0;

  function mapOf({ items }: YAMLMap, depth: number): Dict {
    const map = new Dict([], ANY, ANY);
    for (const pair of items) {
      const [key, value] = [valueOf(pair.key, depth + 1), valueOf(pair.value, depth + 1)];
      if (key === '<<' && isScalar(pair.key) && pair.key.type === 'PLAIN')
        for (const other of value instanceof List ? value.items.toReversed() : [value]) {
          if (!(other instanceof Dict) || (merged += other.entries.size) > LIMITS.items) return refuse();
          for (const [name, item] of other.entries) map.entries.set(name, item);
        }
      else map.entries.set(typeof key === 'object' && key !== null ? (integerOf(key) ?? refuse()) : key, value);
    }
    return map;
  }

  function valueOf(node: unknown, depth: number): Value {
    checkNesting(depth);
    if (isAlias(node)) return anchors.has(node.source) ? (anchors.get(node.source) ?? null) : refuse();
    if (!isScalar(node) && !isSeq(node) && !isMap(node)) return null;
    const value = isScalar(node)
      ? scalarOf(node)
      : isMap(node)
        ? mapOf(node, depth)
        : new List(node.items.map((item) => valueOf(item, depth + 1)));
    if (node.anchor) anchors.set(node.anchor, value);
    return value;
  }

  return valueOf(document?.contents, 0);
}
