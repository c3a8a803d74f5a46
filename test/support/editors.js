import { tempDir } from './fixtures.js';
import { run, shellWord, startOnTerminal, until } from './processes.js';

// vim makes no backup below /tmp unless `backupskip` is cleared.
export const vim = (settings) => ['vim', '-u', 'NONE', '-i', 'NONE', '-N', '--cmd', `set backupskip= ${settings}`];

const shell = (script) => (dir, name) =>
  run('bash', ['-ec', script, 'bash', name], { cwd: dir, env: { SPARE: tempDir() } });

const withVim = (settings) => (dir, name) =>
  startOnTerminal([...vim(`swapfile ${settings}`), '-c', '%s/old/new/', '-c', 'wq', name], { cwd: dir }).ended;

const withEmacs = (settings) =>
  shell(
    `HOME="$SPARE" emacs -Q --batch "$1" --eval ${shellWord(`(progn
    (setq make-backup-files t backup-inhibited nil backup-enable-predicate (lambda (name) t) ${settings})
    (auto-save-mode 1) (search-forward "old") (replace-match "new") (do-auto-save t) (save-buffer))`)}`,
  );

const withNano = (flags) => async (dir, name) => {
  const nano = startOnTerminal(['nano', '--ignorercfiles', '--locking', ...flags, name], { cwd: dir });
  await until(() => nano.stdout.includes('old'));
  // Replace, "old", "new", all; then save.
  nano.type('\x1cold\rnew\ra\x13');
  await until(() => /Wrote|Error/.test(nano.stdout));
  nano.type('\x18');
  return nano.ended;
};

/** Real programs. Each turns "old" into "new" in the file `name` of `dir`. */
export const EDITORS = Object.entries({
  'vim, backupcopy=yes': withVim('backup backupcopy=yes'),
  'vim, backupcopy=no': withVim('backup backupcopy=no'),
  'vim, backupcopy=auto with a passing backup': withVim('nobackup writebackup backupcopy=auto'),
  nano: withNano([]),
  'nano --backup': withNano(['--backup']),
  emacs: withEmacs(''),
  'emacs, file-precious-flag': withEmacs('file-precious-flag t'),
  'sed -i': shell('sed -i s/old/new/ "$1"'),
  'perl -i': shell('perl -i -pe s/old/new/ "$1"'),
  rsync: shell('sed s/old/new/ "$1" > "$SPARE/new"; rsync -aI "$SPARE/new" "$1"'),
  'a write to NAME.tmp and a rename': shell('sed s/old/new/ "$1" > "$1.tmp"; mv "$1.tmp" "$1"'),
  'mktemp and a rename': shell(
    'text=$(sed s/old/new/ "$1"); new=$(mktemp -p .); echo "$text" > "$new"; mv "$new" "$1"',
  ),
});
