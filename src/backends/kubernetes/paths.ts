import { closest } from '../../base/closest.js';
import { quote } from '../../base/quote.js';
import { InvalidKeyError } from '../../store/errors.js';

export const KINDS = ['configmaps', 'secrets'] as const;
export type Kind = (typeof KINDS)[number];

/** A directory of the tree, or an object. Each part is there only with those before it. */
export interface Place {
  readonly namespace?: string;
  readonly kind?: Kind;
  readonly name?: string;
}

export type ObjectPlace = Required<Place>;

/** What one listing or watch covers: all namespaces unless it has one, and all names unless it has one. */
export interface Scope {
  readonly kind: Kind | 'namespaces';
  readonly namespace?: string;
  readonly name?: string;
}

const LAYOUT = 'paths are NAMESPACE/secrets/NAME and NAMESPACE/configmaps/NAME';
const LABEL = '[a-z0-9]([a-z0-9-]*[a-z0-9])?';
const NAMESPACE = new RegExp(`^(?=.{1,63}$)${LABEL}$`);
const NAME = new RegExp(`^(?=.{1,253}$)${LABEL}(\\.${LABEL})*$`);
const FIELD = /^(?!\.$|\.\.)[\w.-]{1,253}$/;

export const isNamespace = (text: string): boolean => NAMESPACE.test(text);
export const isName = (text: string): boolean => NAME.test(text);
export const isObject = (place: Place | string): place is ObjectPlace =>
  typeof place !== 'string' && place.name !== undefined;

/** Reads a path, or says why nothing can be there. No part that it gives needs escaping in a URL. */
export function parsePath(path: string, onlyNamespace: string | undefined): Place | string {
  if (path === '') return {};
  const [namespace = '', word, name, ...rest] = path.split('/');
  const kind = KINDS.find((one) => one === word);
  if (word !== undefined && !kind) {
    const meant = KINDS.some((one) => one === namespace) ? undefined : word === 'cm' ? KINDS[0] : closest(word, KINDS);
    return LAYOUT + (meant ? `. Did you mean ${quote(meant)} for ${quote(word)}?` : '');
  }
  if (!isNamespace(namespace))
    return 'the name of a namespace has at most 63 lower-case letters, digits and "-", with no "-" at its ends';
  if (onlyNamespace !== undefined && namespace !== onlyNamespace)
    return `--namespace leaves only ${quote(onlyNamespace)}, and ${LAYOUT}`;
  if (name !== undefined && !isName(name))
    return 'the name of an object has at most 253 lower-case letters, digits, "-" and ".", with a letter or digit at its ends and around each "."';
  if (rest.length > 0)
    return 'an object has no directories in it. For one of its keys, use --format fields, and --include in place of a longer --prefix';
  return { namespace, kind, name };
}

/** The object that a write to `path`, or to its key `field`, would go to. */
export function writablePlace(place: Place | string, path: string, field?: string): ObjectPlace {
  const shown = [path, field].filter(Boolean).join('/');
  if (typeof place === 'string') throw impossible(shown, place);
  if (!isObject(place))
    throw impossible(
      shown,
      field === undefined
        ? LAYOUT
        : 'a file must be a key in an object, such as NAMESPACE/secrets/NAME/KEY. With --format json or yaml, an object is one file',
    );
  if (field !== undefined && !FIELD.test(field))
    throw impossible(
      shown,
      'the name of a key has at most 253 ASCII letters, digits, "-", "_" and ".", and does not start with ".."',
    );
  return place;
}

export function impossible(path: string, cause: string): InvalidKeyError {
  return new InvalidKeyError(`Kubernetes cannot have ${quote(path)}: ${cause}${cause.endsWith('?') ? '' : '.'}`);
}

export function pathOf({ namespace, kind, name }: Partial<Scope>): string {
  return [namespace, kind, name].filter(Boolean).join('/');
}

export function urlOf(scope: Scope): string {
  return `/api/v1/${scope.namespace === undefined ? '' : 'namespaces/'}${pathOf(scope)}`;
}

/** Such as `the Secret "db" in the namespace "app"`. */
export function titleOf({ namespace, kind, name }: Scope): string {
  const title = { secrets: 'Secret', configmaps: 'ConfigMap', namespaces: 'namespace' }[kind];
  const where =
    namespace === undefined
      ? kind === 'namespaces'
        ? ''
        : ' in all namespaces'
      : ` in the namespace ${quote(namespace)}`;
  return (name === undefined ? `${title}s` : `the ${title} ${quote(name)}`) + where;
}
