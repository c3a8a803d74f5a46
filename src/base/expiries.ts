/** A backend says here when its credentials end, in ms since 1970. `Infinity` is never, and `undefined` not known. */
export interface Expiries {
  token?: () => number | undefined;
  /** Of the dynamic secret that ends first. */
  lease?: () => number | undefined;
}
