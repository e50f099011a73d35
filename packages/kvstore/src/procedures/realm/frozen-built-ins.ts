/**
 * Freezes all that a realm's globals lead to. Otherwise `groups[name][item] = 1`, given the name
 * `__proto__` or `constructor`, would change later calls on the one thread that ran it.
 *
 * Frozen prototypes of `Object` and `Array` would make each store to a new array index some 17 times
 * slower, so those two can still be added to. The function returned removes what has been.
 *
 * `spared` is left as it is, with all that only it leads to.
 */
export function freezeBuiltIns(globals: typeof globalThis, spared: readonly unknown[]): () => void {
  const reached = new Set<object>([globals]);
  const reach = (value: unknown): void => {
    // An instance of this module's `Object` is the host's, and other code shares it.
    if (Object(value) !== value || value instanceof Object || spared.includes(value)) return;
    reached.add(value as object);
  };
  for (const object of reached) {
    reach(Object.getPrototypeOf(object));
    for (const name of Reflect.ownKeys(object)) {
      reach(Object.getOwnPropertyDescriptor(object, name)?.value);
    }
  }
  const inherited: object[] = [globals.Object, globals.Function, globals.Error].map(
    (type) => type.prototype,
  );
  const objects: object = globals.Object.prototype;
  const arrays: object = globals.Array.prototype;
  for (const object of reached) {
    const ofErrors = Object.getPrototypeOf(object) === globals.Error.prototype;
    if (ofErrors || inherited.includes(object)) allowShadowing(object, globals.TypeError);
    if (object === objects) fixProperties(object, []);
    // To redefine these two would slow the arrays of the whole thread, the host's included.
    else if (object === arrays) fixProperties(object, ['constructor', Symbol.iterator]);
    else Object.freeze(object);
  }
  return () => {
    if (Object.getPrototypeOf(arrays) !== objects) Object.setPrototypeOf(arrays, objects);
    for (const name of Object.keys(objects)) Reflect.deleteProperty(objects, name);
    for (const name of Object.keys(arrays)) Reflect.deleteProperty(arrays, name);
    if (arrays.constructor !== globals.Array) {
      const field = { value: globals.Array, writable: true, enumerable: false, configurable: true };
      Reflect.defineProperty(arrays, 'constructor', field);
    }
  };
}

/** Leaves none enumerable, so that any that is must be new. */
function fixProperties(object: object, except: readonly PropertyKey[]): void {
  for (const name of Reflect.ownKeys(object)) {
    if (except.includes(name)) continue;
    const field = Object.getOwnPropertyDescriptor(object, name)!;
    if (field.writable) field.writable = false;
    // The engine takes a property for a constant only if it has never been redefined.
    Reflect.deleteProperty(object, name);
    Reflect.defineProperty(object, name, { ...field, configurable: false, enumerable: false });
  }
}

/** A frozen property would also refuse `error.name = …` on each object that inherits it. */
function allowShadowing(prototype: object, Refusal: TypeErrorConstructor): void {
  for (const [name, field] of Object.entries(Object.getOwnPropertyDescriptors(prototype))) {
    if (!field.writable || !field.configurable) continue;
    const inherited: unknown = field.value;
    Object.defineProperty(prototype, name, {
      get: () => inherited,
      set(this: object, value: unknown) {
        const own = { value, writable: true, enumerable: true, configurable: true };
        if (Object(this) === this && Reflect.defineProperty(this, name, own)) return;
        throw new Refusal(`Cannot assign to read only property '${name}'`);
      },
    });
  }
}
