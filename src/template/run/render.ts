import { fail, Problem } from '../errors.js';
import { type Bytes, shown } from '../go/bytes.js';
import { printed } from '../go/print.js';
import {
  Counter,
  Dict,
  int64,
  integerOf,
  isNothing,
  isTrue,
  List,
  Missing,
  Sized,
  typeOf,
  weigh,
} from '../go/values.js';
import type { Value } from '../go/values.js';
import type { Inputs } from '../inputs.js';
import { checkBytes, LIMITS } from '../limits.js';
import type { Control, Definitions, Node, Pipeline } from '../syntax/nodes.js';
import { Budget } from './budget.js';
import { evaluate, type Surroundings } from './evaluate.js';
import { hidden, type Result, Scope } from './scope.js';

type Jump = 'break' | 'continue' | undefined;

const NO_DOT = new Missing('the value of "." (there is none outside of "with" and "range")');

function* passes(value: Value, variables: number): Generator<readonly [Value, Value]> {
  const count = integerOf(value);
  if (value instanceof List) for (const [index, item] of value.items.entries()) yield [BigInt(index), item];
  else if (value instanceof Dict) yield* value.sorted();
  else if (value instanceof Counter) for (let index = 0n; value.next < value.end;) yield [index++, int64(value.next++)];
  else if (count !== undefined) {
    if (variables > 1) fail('"range" over a number sets only one variable');
    for (let at = 0n; at < count; at++) yield [at, value instanceof Sized ? new Sized(value.type, at) : at];
  } else if (!isNothing(value)) fail(`"range" needs a list, a map or an integer, but got ${typeOf(value)}`);
}

function nullProblem({ commands }: Pipeline): never {
  const [last] = commands.at(-1) ?? [];
  const what = last && last.term.kind !== 'group' ? shown(last.text) : 'the value';
  return fail(`${what} gives null, which cannot be printed. Test for it with "if", "with" or "or"`);
}

/** One render of a file. */
class Render {
  readonly #around: Surroundings;
  #output = '';
  /** Output that waits for an `executeTemplate` to end. */
  #held = 0;
  #calls = 0;

  constructor(
    readonly definitions: Definitions,
    inputs: Inputs,
  ) {
    this.#around = {
      inputs,
      budget: new Budget(),
      scratch: new Dict(),
      execute: (name, dot) => this.capture(name, dot),
    };
  }

  async capture(name: Bytes, dot: Value): Promise<Bytes> {
    const outer = this.#output;
    [this.#output, this.#held] = ['', this.#held + outer.length];
    // The name may have been computed from a value.
    await this.#call(name, hidden(dot ?? NO_DOT), 'that executeTemplate names');
    const inner = this.#output;
    [this.#output, this.#held] = [outer, this.#held - outer.length];
    return inner;
  }

  async #call(name: Bytes, dot: Result, what = shown(name)): Promise<void> {
    const nodes = this.definitions.get(name) ?? fail(`the template ${what} is not defined`);
    if (this.#calls++ > LIMITS.calls) fail(`templates call each other deeper than the limit of ${LIMITS.calls} levels`);
    this.#around.budget.step();
    await this.#around.budget.breathe();
    await this.#list(nodes, new Scope(dot));
    this.#calls--;
  }

  #write(text: Bytes): void {
    this.#output += text;
    checkBytes(this.#held + this.#output.length);
  }

  async #list(nodes: readonly Node[], scope: Scope): Promise<Jump> {
    for (const node of nodes) {
      try {
        if (node.kind === 'text') this.#write(node.text);
        else {
          const jump = await this.#node(node, scope);
          if (jump) return jump;
        }
      } catch (error) {
        if (error instanceof Problem) error.line ??= node.line;
        throw error;
      }
    }
    return undefined;
  }

  async #node(node: Exclude<Node, { kind: 'text' }>, scope: Scope): Promise<Jump> {
    switch (node.kind) {
      case 'break':
      case 'continue':
        return node.kind;
      case 'range':
        return this.#range(node, new Scope(scope.dot, scope));
      case 'if':
      case 'with': {
        const inner = new Scope(scope.dot, scope);
        const result = await evaluate(node.pipeline, inner, this.#around);
        if (!isTrue(result.value)) return this.#list(node.otherwise, inner);
        return this.#list(node.body, node.kind === 'with' ? new Scope(result, inner) : inner);
      }
      case 'template':
        await this.#call(
          node.name,
          node.pipeline ? await evaluate(node.pipeline, scope, this.#around) : hidden(NO_DOT),
        );
        return undefined;
      case 'action': {
        const { value } = await evaluate(node.pipeline, scope, this.#around);
        if (node.pipeline.variables.length > 0) return undefined;
        if (value === null) nullProblem(node.pipeline);
        weigh(value);
        this.#write(printed(value));
        return undefined;
      }
    }
  }

  async #range({ pipeline, body, otherwise }: Control, scope: Scope): Promise<Jump> {
    const { value, isPublic } = await evaluate(pipeline, scope, this.#around);
    const { variables } = pipeline;
    let isEmpty = true;
    for (const pass of passes(value, variables.length)) {
      isEmpty = false;
      this.#around.budget.step();
      await this.#around.budget.breathe();
      variables.forEach((name, index) =>
        scope.assign(name, { value: pass.at(index - variables.length) ?? null, isPublic }),
      );
      if ((await this.#list(body, new Scope({ value: pass[1], isPublic }, scope))) === 'break') break;
    }
    // In Go, a `break` in the `else` of a loop ends that loop, and not the one around it.
    return isEmpty && (await this.#list(otherwise, scope)) === 'continue' ? 'continue' : undefined;
  }
}

export const render = (definitions: Definitions, inputs: Inputs): Promise<Bytes> =>
  new Render(definitions, inputs).capture('', null);
