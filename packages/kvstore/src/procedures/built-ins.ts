/**
 * Freezes all that a realm's globals lead to. Otherwise `groups[name][item] = 1`, given the name
 * `__proto__` or `constructor`, would change later calls on the one thread that ran it.
 */
export function freezeBuiltIns(globals: typeof globalThis): void {
  const reached = new Set<object>([globals]);
  const reach = (value: unknown): void => {
    // An instance of this module's `Object` is the host's, and other code shares it.
    if (Object(value) === value && !(value instanceof Object)) reached.add(value as object);
  };
  for (const object of reached) {
    reach(Object.getPrototypeOf(object));
    for (const name of Reflect.ownKeys(object)) {
      reach(Object.getOwnPropertyDescriptor(object, name)?.value);
    }
  }
  // Freezing this one would take every regular expression off the engine's fast path.
  reached.delete(globals.RegExp.prototype);
  const inherited: object[] = [globals.Object, globals.Function, globals.Error].map(
    (type) => type.prototype,
  );
  for (const object of reached) {
    const ofErrors = Object.getPrototypeOf(object) === globals.Error.prototype;
    if (ofErrors || inherited.includes(object)) allowShadowing(object, globals.TypeError);
    Object.freeze(object);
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
