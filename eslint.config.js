import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import typescript from 'typescript-eslint';

/** What each folder in src may import besides itself. Imports point one way: from the top of this table down. */
const LAYERS = {
  cli: ['api', 'render', 'service', 'edit', 'exec', 'sync', 'fuse', 'tree', 'backends', 'formats', 'store', 'base'],
  api: ['fuse', 'fs', 'store', 'base'],
  service: ['base'],
  render: ['template', 'tree', 'backends', 'formats', 'store', 'base'],
  template: ['formats', 'store', 'base'],
  edit: ['formats', 'store', 'base'],
  exec: ['tree', 'store', 'base'],
  sync: ['tree', 'store', 'base'],
  fuse: ['fs', 'tree', 'store', 'base'],
  fs: ['tree', 'store', 'base'],
  tree: ['store', 'base'],
  backends: ['formats', 'store', 'base'],
  formats: ['store', 'base'],
  store: ['base'],
  base: [],
};

/** The files that may use each of these packages, because they work round its faults or keep its native code apart. */
const OWNERS = {
  'fuse-native': 'src/fuse/fuse-native/binding.ts',
  koffi: ['src/fuse/kernel/channel.ts', 'src/service/datagram.ts', 'src/exec/orphans.ts'],
  consul: 'src/backends/consul/client.ts',
  'node-vault': 'src/backends/vault/client.ts',
  '@kubernetes': ['kubeconfig', 'kubeconfig-user', 'plugin'].map((name) => `src/backends/kubernetes/login/${name}.ts`),
  'p-retry': 'src/store/retry.ts',
  protobufjs: 'src/backends/etcd/api.ts',
  yargs: 'src/cli/parse.ts',
};

function importRules(files, layer, ownPackage) {
  const forbidden = Object.keys(LAYERS).filter((other) => other !== layer && !LAYERS[layer].includes(other));
  // A selector cannot hold a slash, so a dot stands for it.
  const outside = `^(\\.\\..)+(${['index', ...forbidden].join('|')})\\W`;
  const packages = `^(${Object.keys(OWNERS)
    .filter((name) => name !== ownPackage)
    .join('|')})(\\W|$)`;
  const imports = ':matches(ImportDeclaration, ImportExpression, ExportNamedDeclaration, ExportAllDeclaration)';
  const rule = (pattern, message) => ({ selector: `${imports}[source.value=/${pattern}/]`, message });
  return {
    files: [files],
    rules: {
      'no-restricted-syntax': [
        'error',
        rule(outside, `src/${layer} may import only from: ${LAYERS[layer].join(', ') || 'itself'}.`),
        rule(packages, 'Use this package through the one file that wraps it.'),
      ],
    },
  };
}

export default defineConfig(
  { ignores: ['dist', '.cache'] },
  js.configs.recommended,
  { languageOptions: { globals: globals.node } },
  {
    files: ['src/**/*.ts'],
    extends: [typescript.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      // Failures are kept and thrown again, and TypeScript knows them only as `unknown`.
      '@typescript-eslint/only-throw-error': ['error', { allowThrowingUnknown: true }],
    },
  },
  Object.keys(LAYERS).map((layer) => importRules(`src/${layer}/**/*.ts`, layer)),
  Object.entries(OWNERS).map(([name, files]) =>
    [files].flat().map((file) => importRules(file, file.split('/')[1], name)),
  ),
);
