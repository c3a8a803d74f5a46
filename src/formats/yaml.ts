import { Document, Pair, Scalar, YAMLMap, YAMLSeq, type Node, type ScalarTag } from 'yaml';
import { asSecret, JsonNumber, savedText, sortedEntries, type Format, type Json } from './secret.js';
import { parseYaml } from './yaml-values.js';

/** Lines that a `|` block gives back unchanged, also after an editor has added blank lines or changed line endings. */
const BLOCK_SAFE = /^([!-~]([ -~]*[!-~])?\n)+([!-~]([ -~]*[!-~])?)?$/;
/** What no YAML 1.1 or 1.2 reader takes for anything but a string. */
const PLAIN_SAFE = /^(?!(y|n|yes|no|on|off|true|false|null)$)[a-z_/][\w./@+=-]*$/i;

const exactNumber: ScalarTag = {
  tag: 'tag:yaml.org,2002:float',
  default: true,
  identify: (value) => value instanceof JsonNumber,
  resolve: (text) => new JsonNumber(text),
  stringify: ({ value }) => (value as JsonNumber).text,
};

function toNode(value: Json, isKey = false): Node {
  if (Array.isArray(value)) return Object.assign(new YAMLSeq(), { items: value.map((item) => toNode(item)) });
  if (value instanceof Map) {
    return Object.assign(new YAMLMap(), {
      items: sortedEntries(value).map(([key, item]) => new Pair(toNode(key, true), toNode(item))),
    });
  }
  const scalar = new Scalar(value);
  if (typeof value === 'string' && !PLAIN_SAFE.test(value)) {
    scalar.type = !isKey && BLOCK_SAFE.test(value) ? Scalar.BLOCK_LITERAL : Scalar.QUOTE_DOUBLE;
  }
  return scalar;
}

export const yaml: Format = {
  name: 'yaml',
  render(secret) {
    const document = new Document(null, { customTags: [exactNumber] });
    document.contents = toNode(secret);
    return Buffer.from(document.toString({ lineWidth: 0, doubleQuotedAsJSON: true }));
  },
  parse: (bytes) => asSecret(parseYaml(savedText(bytes))),
};
