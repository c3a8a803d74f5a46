import { flagOf, type Option } from '../../base/option.js';
import { COMMANDS, optionsOf, type Command } from '../commands.js';

export interface CommandWords extends Pick<Command, 'describe' | 'takes'> {
  readonly name: string;
  /** Its name, and its alias if it has one. */
  readonly names: string[];
  readonly flags: (Option<unknown> & { readonly name: string; readonly summary: string })[];
}

/** What each shell's script is made from. */
export function commandWords(): CommandWords[] {
  return Object.entries(COMMANDS).map(([name, { alias, describe, takes }]) => ({
    name,
    names: alias ? [name, alias] : [name],
    describe,
    takes,
    flags: Object.entries(optionsOf(name)).map(([key, option]) => ({
      ...option,
      name: flagOf(key),
      summary: option.describe.replace(/\. .*/, ''),
    })),
  }));
}
