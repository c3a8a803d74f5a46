import { spawn, type ChildProcess } from 'node:child_process';

/** In ms. Any of Node's threads may take a signal, so kvfs can hear of it after it has seen `cat` die of it. */
const LATEST_NEWS = 5000;

interface Question {
  readonly signal: NodeJS.Signals;
  readonly answer: (hasGot: boolean | Promise<boolean | undefined>) => void;
}

/**
 * Tells a signal to kvfs's whole process group, as from Ctrl-C or `kill %1`, from one to kvfs alone. Node does not say
 * who sent a signal. So an idle `cat` stands in the group: if it still echoes, the signal was not for all.
 */
export class Bystander {
  #cat: ChildProcess | undefined;
  readonly #questions: Question[] = [];
  /** The signals that have ended a `cat` before kvfs asked about them, and when. */
  readonly #unclaimed = new Map<NodeJS.Signals, number>();

  constructor() {
    this.#start();
  }

  /** Gives `undefined` where it cannot tell, as in an image without `cat`. */
  async hasGot(signal: NodeJS.Signals): Promise<boolean | undefined> {
    const struckAt = this.#unclaimed.get(signal) ?? -Infinity;
    this.#unclaimed.delete(signal);
    if (performance.now() - struckAt < LATEST_NEWS) return true;
    const cat = this.#cat;
    if (!cat) return undefined;
    // Ctrl-Z stops it, also where the command goes on.
    cat.kill('SIGCONT');
    cat.stdin?.write('?');
    return new Promise((answer) => this.#questions.push({ signal, answer }));
  }

  close(): void {
    const cat = this.#cat;
    this.#cat = undefined;
    cat?.kill('SIGKILL');
  }

  #start(): void {
    try {
      // SIGQUIT can leave no core file in /proc.
      const cat = spawn('/bin/cat', [], { stdio: ['pipe', 'pipe', 'ignore'], env: {}, cwd: '/proc' });
      cat.on('error', () => {});
      if (cat.pid === undefined) return;
      this.#cat = cat.on('exit', (_code, signal) => this.#ended(signal));
      cat.stdin.on('error', () => {});
      cat.stdout.on('data', ({ length }: Buffer) => {
        if (cat === this.#cat) for (const { answer } of this.#questions.splice(0, length)) answer(false);
      });
    } catch {
      // The caller does without.
    }
  }

  #ended(cause: NodeJS.Signals | null): void {
    const isWanted = this.#cat !== undefined;
    this.#cat = undefined;
    const questions = this.#questions.splice(0);
    if (cause && !questions.some(({ signal }) => signal === cause)) this.#unclaimed.set(cause, performance.now());
    if (cause && isWanted) this.#start();
    for (const { signal, answer } of questions) answer(signal === cause || this.hasGot(signal));
  }
}
