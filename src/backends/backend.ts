import type { Options } from '../base/option.js';
import type { Naming } from '../store/naming.js';
import type { KvStore } from '../store/store.js';
import type { Description } from './http/describe.js';
import type { RecordFormat } from './records/store.js';

export type Setting =
  | 'Address'
  | 'Configuration'
  | 'Token'
  | 'Login'
  | 'CA certificate'
  | 'Client certificate'
  | 'TLS server name'
  | 'TLS verification'
  | 'Namespace'
  | 'Proxy';

/** The environment variables that `exec` keeps from its command. */
export interface Credentials {
  /** Each holds a token, password or key, or the path of one. */
  variables: readonly string[];
  /** Each holds a URL, which may have a password in it. */
  urls?: readonly string[];
}

/** All that the command line knows of a store. Every start loads it, so it imports the store's code only on demand. */
export interface Backend {
  /** Its name in messages, and its heading in `--help`. */
  title: string;
  /** Its own flags, which are refused with other backends. */
  options?: Options;
  /** Its own flags for the commands that show a whole tree: `mount`, `sync` and `exec`. */
  treeOptions?: Options;
  /** The flags that it shares with only some backends, such as `namespace` and `lazySize`. */
  takes?: readonly string[];
  /** The variables of its official CLI that it reads, for `--help` and docs/options.md. */
  variables?: Partial<Record<Setting, readonly string[]>>;
  /** A sentence to follow those in `--help`. */
  variablesNote?: string;
  /** The variables that show that a person means this store, although `--backend` is missing. */
  signs?: RegExp;
  /** Top directories that show the same, even beside the default store's variables. */
  typicalPaths?: RegExp;
  credentials: Credentials;
  maxValueSize: number;
  /** Only a store of records has it. It brings `--format`, and merging by field in `edit`. */
  defaultFormat?: RecordFormat;
  /** The same as its store's, for the commands that need it before that is open. */
  naming?: Naming;
  open: (options: never) => Promise<KvStore>;
  /**
   * Says which settings `open` would use, and where each comes from. It asks no server, and shows no token. Its label
   * names all that chooses the data, since `sync` tells by it whose files a directory has.
   */
  describe: (options: never) => Promise<Description>;
}
