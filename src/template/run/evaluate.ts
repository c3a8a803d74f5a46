import { fail, Problem } from '../errors.js';
import { methodOf } from '../functions/methods.js';
import { type Call, checkArgument, checkCount, type Func } from '../functions/signature.js';
import { FUNCTIONS } from '../functions/table.js';
import { shown } from '../go/bytes.js';
import { ANY, Dict, isNothing, isTrue, lengthOf, List, Missing, Struct, typeOf, type Value } from '../go/values.js';
import { checkBytes, checkItems } from '../limits.js';
import type { Command, Operand, Pipeline } from '../syntax/nodes.js';
import { fieldOf } from './fields.js';
import { withoutPath } from './redact.js';
import { hidden, type Result, type Scope } from './scope.js';

export type Surroundings = Omit<Call, 'describe' | 'isFirstPublic'>;

/** The arguments of a command: those that are written, and then the result of the command before it. */
interface Given {
  readonly written: readonly Operand[];
  readonly piped?: Result;
}
const NONE: Given = { written: [] };

/** Their results can hold values that their arguments do not. */
const REMEMBERING = new Set(['scratch', 'executeTemplate']);

/** The pairs of a directory whose own name is public. Their names are public too, and their values are not. */
const LISTED = new WeakSet<Struct>();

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

/** A chain of fields as it is written, but for what stands in parentheses: that may hold a password. */
function pathOf({ term, fields }: Operand, length?: number): string {
  return ['name' in term ? term.name : '', ...fields.slice(0, length)].join('.');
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
  if (fields.length > 0 && isNothing(result.value))
    return hidden(result.value ?? new Missing(`the field ${shown(pathOf(operand))}`));
  for (const [index, name] of fields.entries()) {
    const passed = index === fields.length - 1 ? given : NONE;
    const method = methodOf(result.value, name);
    if (method) result = hidden((await call(name, method, passed, scope, around)).value);
    else {
      const isPublic =
        result.value instanceof Struct && LISTED.has(result.value) && (name === 'Key' || name === 'Path');
      result = { value: fieldOf(result.value, name, () => pathOf(operand, index + 1)), isPublic };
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
    const [{ value, isPublic } = hidden(null), text] = [results[index], written[index]?.text];
    if (isPublic && typeof value === 'string') return shown(value);
    // An argument of the form NAME=VALUE may be a password.
    return text === undefined || text.includes('=') ? 'that was computed' : `that ${shown(text)} names`;
  };
  const isPublic = results.every((result) => result.isPublic);
  const value = await run(name, func, values, { ...around, describe, isFirstPublic: results[0]?.isPublic ?? false });
  if (typeof value === 'string') checkBytes(value.length);
  else checkItems(lengthOf(value) ?? 0);
  budget.spendOn(value);
  await budget.breathe();
  if (isPublic && func.store && value instanceof List)
    for (const item of value.items) if (item instanceof Struct) LISTED.add(item);
  // A map can be given a stored value later, behind the back of the variable that holds it.
  const isOpen = value instanceof Dict || typeOf(value) === `[]${ANY}`;
  const givesValues = (func.store !== undefined && name !== 'secrets') || REMEMBERING.has(name);
  return { value, isPublic: isPublic && !isOpen && !givesValues };
}

async function run(name: string, func: Func, values: Value[], call: Call): Promise<Value> {
  try {
    return await func.run(values, call);
  } catch (error) {
    if (func.store && !call.isFirstPublic) throw withoutPath(error, values[0] as string);
    if (!(error instanceof Problem) || error.line || func.store || error.message.startsWith(name)) throw error;
    return fail(`${name}: ${error.message}`);
  }
}
