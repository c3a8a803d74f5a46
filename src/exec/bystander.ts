import { spawn, type ChildProcess } from 'node:child_process';

/** An echo, or the signal that ended `cat`, if one did. */
type Answer = 'echo' | NodeJS.Signals | null;

/**
 * Tells a signal to kvfs's whole process group, as from Ctrl-C or `kill %1`, from one to kvfs alone. Node does not say
 * who sent a signal. So an idle `cat` stands in the group: if it still echoes, the signal was not for all.
 */
export class Bystander {
  #cat: ChildProcess | undefined;
  #waiting: ((answer: Answer) => void)[] = [];
  /** What has just ended a `cat`. kvfs may yet hear of it, or of a repeat that came before there was another. */
  #struck: { signal: NodeJS.Signals } | undefined;

  constructor() {
    this.#start();
  }

  /** Gives `undefined` where it cannot tell, as in an image without `cat`. */
  async hasGot(signal: NodeJS.Signals): Promise<boolean | undefined> {
    if (this.#struck?.signal === signal) return true;
    const cat = this.#cat;
    if (!cat) return undefined;
    // Ctrl-Z stops it, also where the command goes on.
    cat.kill('SIGCONT');
    cat.stdin?.write('?');
    const answer = await new Promise<Answer>((resolve) => this.#waiting.push(resolve));
    if (answer === 'echo') return false;
    return answer === signal || this.hasGot(signal);
  }

  close(): void {
    const cat = this.#cat;
    this.#cat = undefined;
    cat?.kill('SIGKILL');
  }

  #start(): void {
    const ended = (signal: NodeJS.Signals | null): void => {
      const isWanted = this.#cat !== undefined;
      this.#cat = undefined;
      for (const answer of this.#waiting.splice(0)) answer(signal);
      if (!signal || !isWanted) return;
      const struck = (this.#struck = { signal });
      this.#start();
      // By the end of the next turn of the loop, Node has reported each signal that came before now.
      setImmediate(() => setImmediate(() => this.#struck === struck && (this.#struck = undefined)));
    };
    try {
      // SIGQUIT can leave no core file in /proc.
      const cat = spawn('/bin/cat', [], { stdio: ['pipe', 'pipe', 'ignore'], env: {}, cwd: '/proc' });
      cat.on('error', () => {});
      if (cat.pid === undefined) return;
      this.#cat = cat.on('exit', (_code, signal) => ended(signal));
      cat.stdin.on('error', () => {});
      cat.stdout.on('data', ({ length }: Buffer) => {
        this.#struck = undefined;
        for (const answer of this.#waiting.splice(0, length)) answer('echo');
      });
    } catch {
      // The caller does without.
    }
  }
}
