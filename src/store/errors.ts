import { KvfsError } from '../base/errors.js';

export type StoreErrorCode =
  | 'conflict'
  | 'denied'
  | 'unauthenticated'
  | 'unavailable'
  | 'timeout'
  | 'uncertain'
  | 'too-large'
  | 'locked'
  | 'read-only'
  | 'invalid-value'
  | 'invalid-key'
  | 'rejected';

export abstract class StoreError extends KvfsError {
  abstract override readonly code: StoreErrorCode;
}

/** The key is not at the expected version. Nothing was written. */
export class ConflictError extends StoreError {
  readonly code = 'conflict';
  constructor(message = 'another client changed the key') {
    super(message);
  }
}

/** The credentials are good, but do not allow this. */
export class DeniedError extends StoreError {
  readonly code = 'denied';
}

/** The credentials are missing, unknown or expired. */
export class UnauthenticatedError extends StoreError {
  readonly code = 'unauthenticated';
}

/** The store cannot be reached, or cannot serve now. Nothing was written. */
export class UnavailableError extends StoreError {
  readonly code = 'unavailable';
}

/** The deadline passed. Nothing was written. */
export class TimeoutError extends StoreError {
  readonly code = 'timeout';
}

/** A write was sent and no verdict came back: it may have landed. */
export class UncertainError extends StoreError {
  readonly code = 'uncertain';
}

export class TooLargeError extends StoreError {
  readonly code = 'too-large';
}

export class LockedError extends StoreError {
  readonly code = 'locked';
}

export class ReadOnlyError extends StoreError {
  readonly code = 'read-only';
}

/** The store holds structured values, and these bytes are not one. */
export class InvalidValueError extends StoreError {
  readonly code = 'invalid-value';
}

/** The store has no way to address this key. */
export class InvalidKeyError extends StoreError {
  readonly code = 'invalid-key';
}

/** The store refused the request for a reason that has no type of its own. */
export class RejectedError extends StoreError {
  readonly code = 'rejected';
}

export function isOutage(error: unknown): error is UnavailableError | TimeoutError {
  return error instanceof UnavailableError || error instanceof TimeoutError;
}

/** Gives a denial as a result, for callers that can do without the answer. */
export async function orDenial<T>(answer: Promise<T>): Promise<T | DeniedError> {
  try {
    return await answer;
  } catch (error) {
    if (error instanceof DeniedError) return error;
    throw error;
  }
}
