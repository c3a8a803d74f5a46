import { shellQuote } from '../../base/quote.js';
import { commandWords, type CommandWords } from './words.js';

export function zshScript(): string {
  const commands = commandWords();
  return `#compdef kvfs
# Completion for kvfs. In ~/.zshrc, after compinit: source <(kvfs completion zsh)
_kvfs() {
  local -a subcommands=(
${commands.map(({ name, describe }) => `    ${shellQuote(`${name}:${describe}`)}`).join('\n')}
    'help:Show help' 'version:Show the version'
  )
  if ((CURRENT == 2)) || [[ $words[2] == help ]]; then
    _describe command subcommands
    return
  fi
  shift words
  ((CURRENT--))
  case $words[1] in
${commands.map(branchOf).join('\n')}
  esac
}
# As a file in fpath, this is the body of _kvfs itself.
if [[ $funcstack[1] == _kvfs ]]; then _kvfs "$@"; else compdef _kvfs kvfs; fi`;
}

function branchOf({ names, takes, flags }: CommandWords): string {
  const specs = flags.map(({ name, kind, summary, choices, isPath }) => {
    const meaning = `[${summary.replace(/[[\]:\\]/g, '\\$&')}]`;
    if (kind === 'switch') return `--${name}${meaning}`;
    const action = isPath ? '_files' : choices ? `(${choices.join(' ')})` : ' ';
    return `${kind === 'list' ? '*' : ''}--${name}=${meaning}:${name}:${action}`;
  });
  if (takes === 'command') {
    const own = ['_arguments', ...[...specs, '--help[Show help]'].map(shellQuote)].join(' \\\n        ');
    return `    ${names.join(' | ')})
      local end=\${words[(i)--]}
      if ((end < CURRENT)); then shift $end words; ((CURRENT -= end)); _normal; return; fi
      ${own} ;;`;
  }
  const operand = takes === 'directory' ? '_files -/' : takes ? `(${takes.join(' ')})` : ' ';
  const words = ['_arguments', ...[...specs, '--help[Show help]', `1:argument:${operand}`].map(shellQuote)];
  return `    ${names.join(' | ')})\n      ${words.join(' \\\n        ')} ;;`;
}
