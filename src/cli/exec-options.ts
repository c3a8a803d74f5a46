import { choice, duration, list, toggle, value } from '../base/option.js';

/** In ms. */
export const RESTART_GRACE = 10_000;

const SIGNALS = ['TERM', 'INT', 'QUIT', 'HUP', 'USR1', 'USR2', 'WINCH'] as const;

export const EXEC_OPTIONS = {
  env: list('Set one variable from a key at any path: NAME=KEY. Can be repeated', { elsewhere: ['e', 'secret'] }),
  envPrefix: value(
    'Put this before the names that come from --prefix and --dynamic',
    'letters, digits and underscores, such as APP_',
    (given) => (/^[A-Za-z_]\w*$/.test(given) ? given : undefined),
  ),
  passEnv: list("Pass on a variable that holds one of kvfs's credentials, such as VAULT_TOKEN. Can be repeated", {
    elsewhere: ['keep-env', 'preserve-env', 'pass-token', 'pass-credentials'],
  }),
  restart: toggle('Restart the command when its variables change', { elsewhere: ['watch'] }),
  restartSignal: choice('The signal that stops the command for a restart. Default: TERM', SIGNALS, {
    synonyms: Object.fromEntries(SIGNALS.map((name) => [`sig${name.toLowerCase()}`, name])),
    elsewhere: ['kill-signal', 'stop-signal'],
  }),
  restartGrace: duration(`The time from that signal to SIGKILL. Default: ${RESTART_GRACE / 1000}s`, '0', '24h'),
};

/** Options of other commands, as `exec --help` describes them. */
export const EXEC_DESCRIPTIONS = {
  format: 'Any but fields makes one variable of a whole record. Default: fields',
  dynamic: 'Add the fields of a dynamic secret, such as a database login: NAME=PATH[?PARAMETERS]. Can be repeated',
};
