import { commandWords, type CommandWords } from './words.js';

export function bashScript(): string {
  const commands = commandWords();
  return `# Completion for kvfs. In ~/.bashrc: source <(kvfs completion bash)
_kvfs() {
  local word=\${COMP_WORDS[COMP_CWORD]} before=\${COMP_WORDS[COMP_CWORD-1]} words= paths= line
  # bash splits --flag=value into three words.
  if [[ $word == = ]]; then word=; elif [[ $before == = ]]; then before=\${COMP_WORDS[COMP_CWORD-2]}; fi
  if ((COMP_CWORD == 1)) || [[ $before == help && $COMP_CWORD == 2 ]]; then
    words='${commands.map(({ name }) => name).join(' ')} help version'
    [[ $word == -* ]] && words='--help --version'
  elif [[ \${COMP_WORDS[1]} == exec && $before != -- && " \${COMP_WORDS[*]:2:COMP_CWORD-2}" == *' -- '* ]]; then
    paths=-f
  else
    case \${COMP_WORDS[1]} in
${commands.map(branchOf).join('\n')}
    esac
  fi
  COMPREPLY=()
  if [[ $paths ]]; then
    compopt -o filenames 2>/dev/null
    while IFS= read -r line; do COMPREPLY+=("$line"); done < <(compgen "$paths" -- "$word")
  else
    while IFS= read -r line; do COMPREPLY+=("$line"); done < <(compgen -W "$words" -- "$word")
  fi
}
complete -F _kvfs kvfs`;
}

function branchOf({ names, takes, flags }: CommandWords): string {
  const values = flags
    .filter(({ kind }) => kind !== 'switch')
    .map(
      ({ name, choices, isPath }) => `--${name},*) ${isPath ? 'paths=-f' : `words='${choices?.join(' ') ?? ''}'`} ;;`,
    );
  const cases = [
    ...values,
    `*,-*) words='${[...flags.map(({ name }) => `--${name}`), '--help'].join(' ')}' ;;`,
    `*) ${takes === 'directory' ? 'paths=-d' : `words='${takes === 'command' ? '--' : (takes?.join(' ') ?? '')}'`} ;;`,
  ];
  if (takes === 'command') cases.unshift('--,*) paths=-c ;;');
  return [`${names.join(' | ')})`, '  case $before,$word in', ...cases.map((one) => `    ${one}`), '  esac ;;']
    .map((line) => `      ${line}`)
    .join('\n');
}
