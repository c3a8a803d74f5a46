/** The part of `fuse-native` 2.2.6 that kvfs uses, private members included. The version is pinned for their sake. */
declare module 'fuse-native' {
  type Done = (error?: Error | null) => void;

  export default class Fuse {
    static unmount: (path: string, done: Done) => void;
    constructor(path: string, operations: object, options: { timeout: false });
    mount(done: Done): void;
    unmount(done: Done): void;
    _fuseOptions: () => string;
  }
}
