import { createHash, createHmac } from 'node:crypto';
import { decodeJson, encodeJson } from '../encoding/json.js';
import { encodeToml } from '../encoding/toml.js';
import { encodeYaml } from '../encoding/yaml-writer.js';
import { fail } from '../errors.js';
import { type Bytes, fromBuffer, toBuffer } from '../go/bytes.js';
import { trimSpace } from '../go/strings.js';
import { Dict } from '../go/values.js';
import { func, type Func, type Functions } from './signature.js';

const toBase64 = (bytes: Bytes): Bytes => toBuffer(bytes).toString('base64');

/** Node's decoder skips what it does not know. Go's skips only line breaks, and requires the padding. */
function fromBase64(alphabet: RegExp): Func {
  return func(['string'], (encoded) => {
    const joined = encoded.replace(/[\r\n]/g, '');
    if (joined.length % 4 !== 0 || !alphabet.test(joined)) fail('the text is not valid base64');
    return fromBuffer(Buffer.from(joined, 'base64'));
  });
}

export const digest = (algorithm: string): Func =>
  func(['string'], (bytes) => createHash(algorithm).update(toBuffer(bytes)).digest('hex'));

const json = (isPretty: boolean, escapesHtml: boolean): Func =>
  func(['printable'], (value) => encodeJson(value, { isPretty, escapesHtml }));

export const encodings: Functions = {
  base64Encode: func(['string'], toBase64),
  base64Decode: fromBase64(/^[A-Za-z\d+/]*={0,2}$/),
  base64URLEncode: func(['string'], (bytes) => toBase64(bytes).replaceAll('+', '-').replaceAll('/', '_')),
  base64URLDecode: fromBase64(/^[\w-]*={0,2}$/),
  md5sum: digest('md5'),
  sha256Hex: digest('sha256'),
  hmacSHA256Hex: func(['string', 'string'], (message, key) =>
    createHmac('sha256', toBuffer(key)).update(toBuffer(message)).digest('hex'),
  ),
  toJSON: json(false, true),
  toJSONPretty: json(true, true),
  toUnescapedJSON: json(false, false),
  toUnescapedJSONPretty: json(true, false),
  toYAML: func(['printable'], (value) => trimSpace(encodeYaml(value))),
  toTOML: func(['printable'], (value) => trimSpace(encodeToml(value))),
  parseJSON: func(['string'], (source) => (source === '' ? new Dict() : decodeJson(source))),
  parseYAML: func(['string'], async (source, { budget }) =>
    source === '' ? new Dict() : (await budget.waitFor(import('../encoding/yaml-reader.js'))).decodeYaml(source),
  ),
};
