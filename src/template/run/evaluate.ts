import { fail, Problem } from '../errors.js';
import { methodOf } from '../functions/methods.js';
import { type Call, checkArgument, checkCount, type Func } from '../functions/signature.js';
import { FUNCTIONS } from '../functions/table.js';
import { shown } from '../go/bytes.js';
import { isNothing, isTrue, lengthOf, type Value } from '../go/values.js';
import { checkBytes, checkItems } from '../limits.js';
import type { Command, Operand, Pipeline } from '../syntax/nodes.js';
import { fieldOf } from './fields.js';
import { hidden, type Result, type Scope } from './scope.js';

export type Surroundings = Omit<Call, 'describe'>;

/** The arguments of a command: those that are written, and then the result of the command before it. */
interface Given {
  readonly written: readonly Operand[];
  readonly piped?: Result;
}
const NONE: Given = { written: [] };

/** Their results can hold values that their arguments do not. */
const REMEMBERING = new Set(['scratch', 'executeTemplate']);

export async function evaluate(pipeline: Pipeline, scope: Scope, around: Surroundings): Promise<Result> {
  let piped: Result | undefined;
  for (const command of pipeline.commands) piped = await evaluateCommand(command, piped, scope, around);
  const result = piped as Result;
  for (const name of pipeline.variables) scope[pipeline.assigns ? 'assign' : 'declare'](name, result);
  return result;
}

async function evaluateCommand(
  [first, ...written]: Command,
  piped: Result | undefined,
  scope: Scope,
  around: Surroundings,
): Promise<Result> {
  try {
    if (first.text === 'nil') fail('"nil" can only be an argument');
    return await evaluateOperand(first, { written, piped }, scope, around);
  } catch (error) {
    if (error instanceof Problem) error.line ??= first.line;
    throw error;
  }
}

async function evaluateOperand(operand: Operand, given: Given, scope: Scope, around: Surroundings): Promise<Result> {
  const { term, fields, text } = operand;
  const refuseArguments = ({ written, piped }: Given): void => {
    const what = term.kind === 'literal' || term.kind === 'group' ? 'a value' : shown(text);
    if (written.length > 0 || piped) fail(`${what} is not a function, and takes no arguments`);
  };
  const own = fields.length === 0 ? given : NONE;
  let result: Result;
  if (term.kind === 'function') result = await call(term.name, FUNCTIONS.get(term.name) as Func, own, scope, around);
  else {
    if (own.piped || own.written.length > 0) refuseArguments(own);
    if (term.kind === 'overflow') fail('a number is too large for an int');
    if (term.kind === 'literal') result = { value: term.value, isPublic: true };
    else if (term.kind === 'group') result = await evaluate(term.pipeline, scope, around);
    else result = term.kind === 'dot' ? scope.dot : scope.get(term.name);
  }
  // Go lets a chain that starts from nothing give nothing, but not one that meets nothing on its way.
  if (fields.length > 0 && result.value !== null && isNothing(result.value)) return result;
  for (const [index, name] of fields.entries()) {
    const passed = index === fields.length - 1 ? given : NONE;
    const method = methodOf(result.value, name);
    if (method) result = hidden((await call(name, method, passed, scope, around)).value);
    else {
      // What stands in parentheses may hold a password, as the argument of a write.
      const start = term.kind === 'variable' || term.kind === 'function' ? term.name : '';
      const path = (): string => [start, ...fields.slice(0, index + 1)].join('.');
      result = { value: fieldOf(result.value, name, path), isPublic: result.isPublic };
      if (passed.piped || passed.written.length > 0) refuseArguments(passed);
    }
  }
  return result;
}

/** An untyped constant such as `2.0` suits a parameter of type `int`. */
function asParameter(value: Value, operand: Operand | undefined, type: string): Value {
  return type === 'int' && operand?.term.kind === 'literal' && Number.isInteger(value)
    ? BigInt(value as number)
    : value;
}

async function call(name: string, func: Func, given: Given, scope: Scope, around: Surroundings): Promise<Result> {
  const { written, piped } = given;
  const { budget } = around;
  const count = written.length + (piped ? 1 : 0);
  checkCount(name, func, count);
  const results: Result[] = [];
  const values: Value[] = [];
  for (let index = 0; index < count; index++) {
    const operand = written[index];
    const result = operand ? await evaluateOperand(operand, NONE, scope, around) : (piped as Result);
    if ((name === 'and' || name === 'or') && isTrue(result.value) === (name === 'or')) return result;
    const type = func.takes[index] ?? func.rest ?? 'any';
    results.push(result);
    values.push(checkArgument(name, index, type, asParameter(result.value, operand, type), budget));
    if (type === 'string') budget.spend(lengthOf(result.value) ?? 0);
  }
  const describe = (index: number): string => {
    const [{ value, isPublic } = hidden(null), operand] = [results[index], written[index]];
    if (isPublic && typeof value === 'string') return shown(value);
    return operand ? `that ${shown(operand.text)} names` : 'that the pipeline names';
  };
  const value = await func.run(values, { ...around, describe });
  if (typeof value === 'string') {
    checkBytes(value.length);
    budget.spend(value.length);
  } else checkItems(lengthOf(value) ?? 0);
  await budget.breathe();
  return { value, isPublic: !func.store && !REMEMBERING.has(name) && results.every(({ isPublic }) => isPublic) };
}
