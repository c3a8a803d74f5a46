/** Inputs from plain data. `secret` and `secrets` are functions, as in `Inputs`. */
export function inputsOf({ keys = {}, env = {}, secret = () => undefined, secrets = () => [] } = {}) {
  const entries = new Map(
    Object.keys(keys)
      .sort()
      .map((key) => [key, { value: Buffer.from(keys[key]), version: '12', attributes: { create_index: '11' } }]),
  );
  return {
    key: async ({ path }) => entries.get(path),
    tree: async ({ path }) => new Map([...entries].filter(([key]) => key.startsWith(path))),
    secret: async (request) => secret(request),
    secrets: async (path) => secrets(path),
    env: (name) => new Map(Object.entries(env)).get(name),
  };
}
