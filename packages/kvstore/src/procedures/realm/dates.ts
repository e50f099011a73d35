const FIELDS = ['FullYear', 'Month', 'Date', 'Day', 'Hours', 'Minutes', 'Seconds', 'Milliseconds'];
// The engine reads some near misses, such as a 13th month, by other rules and in the machine's zone.
const ISO_8601 =
  /^(?!-0{6})(?:\d{4}|[+-]\d{6})(?:-(?:0[1-9]|1[0-2])(?:-(?:0[1-9]|[12]\d|3[01]))?)?(T\d\d:\d\d(?::\d\d(?:\.\d+)?)?(Z|[+-]\d\d:\d\d)?)?$/;
const UTC_STRING = /^[A-Z][a-z]{2}, \d\d [A-Z][a-z]{2} -?\d{4,6} \d\d:\d\d:\d\d GMT$/;

/** Turns a realm's `Date` into one whose clock is `nowMs` and whose time zone is UTC. */
export function utcDate(Native: DateConstructor, nowMs: () => number): DateConstructor {
  const methods = Native.prototype as unknown as Record<string, unknown>;
  for (const field of FIELDS) {
    methods[`get${field}`] = methods[`getUTC${field}`];
    if (field !== 'Day') methods[`set${field}`] = methods[`setUTC${field}`];
  }
  for (const name of ['getYear', 'setYear', 'toDateString', 'toTimeString']) delete methods[name];
  methods.getTimezoneOffset = (): number => 0;
  Native.prototype.toString = Native.prototype.toUTCString;

  const parseNatively = Native.parse;
  Native.now = nowMs;
  Native.parse = (text) => {
    const [iso, time, zone] = ISO_8601.exec(text) ?? [];
    if (iso) return parseNatively(time && !zone ? `${iso}Z` : iso);
    return UTC_STRING.test(text) ? parseNatively(text) : Number.NaN;
  };
  const timeOf = (args: unknown[]): number => {
    if (args.length === 0) return nowMs();
    if (args.length > 1) return Reflect.apply(Native.UTC, undefined, args);
    return typeof args[0] === 'string' ? Native.parse(args[0]) : Number(args[0]);
  };
  const tamed = new Proxy(Native, {
    apply: () => new Native(nowMs()).toString(),
    construct: (_, args, target) => Reflect.construct(Native, [timeOf(args)], target),
  });
  Native.prototype.constructor = tamed;
  return tamed;
}
