import { InputError, limits, Reader } from '@psmr/core';
import type { Span } from '../../memory/key.js';
import { malformed, storeLimits } from '../../wire.js';
import type { Module } from '../deploy/catalog.js';
import { checkHeader, unpack } from '../deploy/compile.js';
import { type Lines, placeOf } from '../deploy/lines.js';
import { walkJson } from '../fuel/json-walk.js';
import { FUEL_PER_MS } from '../fuel/meter.js';
import type { Journal } from '../journal.js';
import { DEPTH_MAX, nestsTooDeep } from '../nesting.js';
import { Realm } from '../realm/realm.js';
import { rowOf, type Tally } from '../tally.js';
import { describe } from '../text.js';
import { type AllClaims, checkedClaims, EVERYTHING } from './claims.js';
import { type Loaded, proceduresIn } from './definitions.js';
import type { Transaction } from './transaction.js';

const LOAD_FUEL_MS = 1000;
const KEYS_FUEL_MS = 200;
/** The first release allowed it 200 ms by the clock, and whatever kept to that must still fit. */
const UNMETERED_KEYS_FUEL_MS = 3000;
const DETAILS_LENGTH_MAX = 4096;
/** After fuel has run out the module is loaded again, which takes about this long. */
const LOST_MS_MIN = 10;

const SHORTAGES = {
  steps: 'it did too much work',
  stack: 'it went too deep',
  memory: 'it asked for too much memory',
};

export interface Witnesses {
  readonly tally: Tally;
  readonly journal: Journal;
}

/** A module, loaded on one thread. Whatever its code throws leaves here as an `InputError`. */
export class Program {
  readonly module: Module;
  readonly version: Span;
  /** It is a metered copy of unmetered code, for its `keys` alone. */
  readonly standsIn: boolean;
  readonly realm: Realm;
  readonly procedures: ReadonlyMap<string, Loaded>;
  /** Fuel has run out, perhaps while a cache was half filled, so this copy must not be used again. */
  spoiled = false;
  private readonly witnesses: Witnesses;
  private lines: Lines = [];
  private running = '';

  constructor(module: Module, witnesses: Witnesses, standsIn = false) {
    const { journal } = witnesses;
    this.module = module;
    this.version = new Reader(module.version);
    this.standsIn = standsIn;
    this.witnesses = witnesses;
    this.realm = new Realm(module.metered, {
      get hasRoom() {
        return journal.hasRoom;
      },
      print: (text) => {
        const place = this.placeOf(new this.realm.meter.NativeError());
        journal.add({ procedure: this.running, text, place });
      },
    });
    this.procedures = this.load();
  }

  claimsOf(procedure: Loaded, json: string): AllClaims {
    const { realm } = this;
    const args = this.parse(json);
    if (!procedure.definition.keys) return EVERYTHING;
    this.running = procedure.name;
    realm.begin((this.standsIn ? UNMETERED_KEYS_FUEL_MS : KEYS_FUEL_MS) * FUEL_PER_MS);
    try {
      const declared = procedure.definition.keys(args);
      if (isThenable(declared)) throw realm.violateSynchrony();
      const claims = checkedClaims(declared, this.module.metered && !this.standsIn);
      if (!claims) {
        throw realm.violate(
          'TOO_LARGE',
          `a call may declare at most ${limits.keysPerCommandMax} keys; split it`,
        );
      }
      this.checkRules();
      return claims;
    } catch (error) {
      const own = new InputError('BAD_KEYS', `keys() failed: ${this.describe(error)}`);
      const { shortage } = realm.meter;
      const cause = shortage ? keysRanOut(shortage === 'steps') : (realm.violation ?? own);
      throw this.failure(procedure, error, cause);
    }
  }

  /** Returns the result as JSON. The changes stay in `transaction`. */
  run(procedure: Loaded, json: string, transaction: Transaction): string | undefined {
    const { realm } = this;
    const args = this.parse(json);
    this.running = procedure.name;
    realm.begin(procedure.fuelMs * FUEL_PER_MS, transaction);
    try {
      const result = procedure.definition.run(transaction.open(this.module.metered), args);
      transaction.close();
      const resultJson = this.print(result);
      if (transaction.fault) throw transaction.fault;
      this.checkRules();
      return resultJson;
    } catch (error) {
      transaction.close();
      if (transaction.fault) throw transaction.fault;
      const own = this.ownError(error);
      const cause = realm.meter.shortage ? ranOut(procedure) : (realm.violation ?? own);
      throw this.failure(procedure, error, cause);
    } finally {
      if (!this.spoiled) this.witnesses.tally.noteEnded(this.rowOf(procedure));
    }
  }

  rowOf({ index }: Loaded): number {
    return rowOf(this.module, index);
  }

  private load(): ReadonlyMap<string, Loaded> {
    const { realm, module } = this;
    try {
      const { code, lines } = module.metered
        ? unpack(module.body)
        : { code: `${module.body}`, lines: [] };
      if (!module.metered) checkHeader(code);
      this.lines = lines;
      realm.begin(LOAD_FUEL_MS * FUEL_PER_MS);
      const procedures = proceduresIn(Object(realm.evaluate(code)), module.metered);
      this.checkRules();
      return procedures;
    } catch (error) {
      const message = this.describe(error);
      const { shortage, stopped } = realm.meter;
      const place = this.placeOf(stopped ?? error);
      const cause = shortage
        ? `it ran out of fuel, as ${SHORTAGES[shortage]}; do less at the top level of the file`
        : message;
      throw new InputError(
        'BAD_PROCEDURES',
        `the code does not load: ${place ? `${place}: ` : ''}${cause}`,
      );
    }
  }

  /** The code may have caught what was thrown at it. */
  private checkRules(): void {
    const { meter, violation } = this.realm;
    meter.burn(0);
    if (violation) throw violation;
  }

  /** It may run the user's getters, and so burn the last of the fuel. */
  private describe(thrown: unknown): string {
    const notice = (error: unknown): void => {
      if (this.module.metered) this.attempt(() => this.realm.meter.caught(error));
    };
    notice(thrown);
    return describe(thrown, notice);
  }

  private ownError(thrown: unknown): InputError {
    const message = this.describe(thrown);
    if (!this.module.metered) return new InputError('PROCEDURE_FAILED', message);
    const fields = this.attempt(() => {
      const { code, data } = Object(thrown) as { code?: unknown; data?: unknown };
      return {
        code: typeof code === 'string' || typeof code === 'number' ? code : undefined,
        data,
      };
    });
    const fitting = (value: unknown): string | undefined => {
      const json = this.jsonOf(value);
      return json && json.length <= DETAILS_LENGTH_MAX && !nestsTooDeep(json) ? json : undefined;
    };
    const whole = fitting(fields);
    const details = whole ?? fitting({ code: fields?.code });
    const remark =
      whole || !fields
        ? ''
        : ` (its data is left out; keep it to ${DETAILS_LENGTH_MAX} characters of JSON)`;
    return new InputError(
      'PROCEDURE_FAILED',
      message + remark,
      details === '{}' ? undefined : { details },
    );
  }

  /** The caller learns what is the same on every replica, and the journal learns the rest. */
  private failure(procedure: Loaded, thrown: unknown, cause: InputError): InputError {
    const { tally, journal } = this.witnesses;
    const { shortage, stopped, used } = this.realm.meter;
    const row = this.rowOf(procedure);
    const { code, message, details } = cause;
    if (shortage) {
      this.spoiled = true;
      tally.noteRunOut(row, Math.max(LOST_MS_MIN, used / FUEL_PER_MS));
    }
    if (journal.hasRoom && (shortage || tally.mayReport(row, journal.round))) {
      const text = shortage ? `it ran out of fuel, as ${SHORTAGES[shortage]}` : message;
      journal.add({
        procedure: procedure.name,
        code,
        text,
        place: this.placeOf(stopped ?? thrown),
      });
    }
    return new InputError(code, `${procedure.name}: ${message}`, { details });
  }

  private placeOf(thrown: unknown): string | undefined {
    const { meter, traces } = this.realm;
    if (this.lines.length === 0) return undefined;
    return meter.withoutUserCode(() =>
      this.attempt(() => placeOf(this.lines, traces.offsetsOf(thrown))),
    );
  }

  private attempt<Value>(task: () => Value): Value | undefined {
    try {
      return task();
    } catch {
      return undefined;
    }
  }

  private jsonOf(value: unknown): string | undefined {
    const fits = (): boolean =>
      !this.module.metered || walkJson(this.realm.meter, value, DEPTH_MAX);
    return this.attempt(() => (fits() ? JSON.stringify(value) : undefined));
  }

  private parse(json: string): unknown {
    try {
      return json === '' ? undefined : this.realm.parseJson(json);
    } catch {
      throw malformed("a call's arguments must be JSON");
    }
  }

  private print(result: unknown): string | undefined {
    const { realm } = this;
    if (result === undefined) return undefined;
    if (Number.isFinite(result)) return `${result}`;
    if (isThenable(result)) throw realm.violateSynchrony();
    const json = this.jsonOf(result);
    // One error for both, since a deep result overflows the stack on some replicas only.
    if (json === undefined || nestsTooDeep(json)) {
      const message = `the result must fit JSON: no bigint, function or cycle, and at most ${DEPTH_MAX} levels`;
      throw realm.violate('BAD_RESULT', message);
    }
    const { jsonBytesMax } = storeLimits;
    if (json.length * 3 > jsonBytesMax && Buffer.byteLength(json) > jsonBytesMax) {
      throw realm.violate('TOO_LARGE', `the result has over ${jsonBytesMax} bytes; return less`);
    }
    return json;
  }
}

function isThenable(value: unknown): boolean {
  return typeof (value as { then?: unknown } | null | undefined)?.then === 'function';
}

function ranOut({ fuelMs }: Loaded): InputError {
  const remedy = 'look for a loop, a recursion or an allocation without end, or raise fuelMs';
  return new InputError(
    'OUT_OF_FUEL',
    `it ran out of fuel, of which it had ${fuelMs} ms; ${remedy}`,
  );
}

/** The first release gave a `keys` that takes too long a code of its own. */
function keysRanOut(tookTooLong: boolean): InputError {
  const message = `keys() ran out of fuel; fix it and deploy again`;
  return new InputError(tookTooLong ? 'KEYS_TIMEOUT' : 'OUT_OF_FUEL', message);
}
