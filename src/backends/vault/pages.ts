/** For this long, in ms, an engine that has ignored `after` is not asked for a second page. */
const UNPAGED_FOR = 600_000;

/**
 * OpenBao cuts a listing at a policy's `pagination_limit`, and does not say so. Only asking for more tells. Vault
 * ignores the question and gives the same names again.
 */
export class Pages {
  readonly #unpagedUntil = new Map<string, number>();

  async all(engine: string, page: (after?: string) => Promise<string[]>): Promise<string[]> {
    let latest = await page();
    if (performance.now() < (this.#unpagedUntil.get(engine) ?? 0)) return latest;
    const names = new Set(latest);
    while (latest.length > 0) {
      latest = await page(latest.at(-1));
      if (latest.some((name) => names.has(name))) {
        this.#unpagedUntil.set(engine, performance.now() + UNPAGED_FOR);
        return [...new Set([...names, ...latest])];
      }
      for (const name of latest) names.add(name);
    }
    return [...names];
  }
}
