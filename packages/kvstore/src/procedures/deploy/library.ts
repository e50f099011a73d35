import { InputError, PsmrError } from '@psmr/core';
import type { Loaded } from '../calls/definitions.js';
import { Program, type Witnesses } from '../calls/program.js';
import { quote } from '../text.js';
import {
  catalogOf,
  type Installation,
  type Module,
  modulesOf,
  placed,
  titleOf,
} from './catalog.js';
import type { Bundle, Code } from './code.js';
import { compile } from './compile.js';

const NAMES_SHOWN_MAX = 20;

/** A deployed module, and the copies of it that this thread has loaded. */
class Shelf {
  module: Module;
  private readonly witnesses: Witnesses;
  private loaded: Program | undefined;
  private meteredTwin: Program | undefined;

  constructor(module: Module, witnesses: Witnesses) {
    this.module = module;
    this.witnesses = witnesses;
  }

  /** The code has loaded on a leader, so a failure is this replica's own and must not become a reply. */
  load(): Program {
    if (this.loaded && !this.loaded.spoiled) return this.loaded;
    try {
      this.loaded = new Program(this.module, this.witnesses);
      if (!this.module.metered)
        this.witnesses.tally.unmeteredNames = [...this.loaded.procedures.keys()];
      return this.loaded;
    } catch (cause) {
      const message = `${(cause as Error).message}; run the version of Node.js that it was deployed on`;
      throw new PsmrError('BAD_PROCEDURES', message, { cause });
    }
  }

  /** What a leader's `keys` gives is logged, so that may be metered even where the calls are not. */
  loadForKeys(): Program {
    const { module } = this;
    if (module.metered) return this.load();
    if (this.meteredTwin && !this.meteredTwin.spoiled) return this.meteredTwin;
    try {
      const { body } = compile(module.body.toString(), undefined);
      this.meteredTwin = new Program({ ...module, metered: true, body }, this.witnesses, true);
    } catch {
      this.meteredTwin = this.load();
    }
    return this.meteredTwin;
  }

  /** Unmetered code that is alone comes without the names of its procedures. */
  named(): Module {
    if (this.module.procedures.length > 0) return this.module;
    this.module = { ...this.module, procedures: [...this.load().procedures.keys()] };
    return this.module;
  }
}

/** One thread's view of the deployed modules. It loads each at its first call. */
export class Library {
  private readonly code: Code;
  private readonly witnesses: Witnesses;
  private shelves: Shelf[] = [];
  private byProcedure: Map<string, Shelf> | undefined;
  private generation = 0;

  constructor(code: Code, witnesses: Witnesses) {
    this.code = code;
    this.witnesses = witnesses;
  }

  /** This runs no code, so unmetered code may show no procedures. */
  get unloadedModules(): Module[] {
    return this.current().map(({ module }) => module);
  }

  get modules(): Module[] {
    return this.current().map((shelf) => shelf.named());
  }

  find(name: string, forKeys = false): [Program, Loaded] {
    const shelves = this.current();
    this.byProcedure ??= new Map(
      shelves.flatMap((shelf) => shelf.named().procedures.map((own) => [own, shelf])),
    );
    const shelf = this.byProcedure.get(name);
    const program = forKeys ? shelf?.loadForKeys() : shelf?.load();
    const procedure = program?.procedures.get(name);
    if (program && procedure) return [program, procedure];
    const names = [...this.byProcedure.keys()];
    const remedy =
      names.length > 0
        ? `the deployed code has ${names.slice(0, NAMES_SHOWN_MAX).join(', ')}${names.length > NAMES_SHOWN_MAX ? ', …' : ''}`
        : 'deploy a procedures file first';
    throw new InputError('NO_SUCH_PROCEDURE', `there is no procedure ${quote(name)}; ${remedy}`);
  }

  /** Only for a barrier. */
  install(installation: Installation, metered: boolean): Module {
    const shelf = new Shelf({ ...installation, number: 0, metered }, this.witnesses);
    const others = this.current().filter(({ module }) => module.name !== installation.name);
    const before = [
      ...this.unloadedModules.filter(({ name }) => name === installation.name),
      ...others.map((other) => other.named()),
    ];
    const module = placed(before, shelf.named(), metered);
    shelf.module = module;
    // A replica that cannot load it should stop here, and not at some later call.
    shelf.load();
    this.replace([...others, shelf]);
    this.witnesses.tally.clear(module);
    return module;
  }

  /** Only for a barrier. */
  remove(name: string): void {
    const others = this.current().filter(({ module }) => module.name !== name);
    if (others.length < this.shelves.length) {
      this.replace(others);
      return;
    }
    throw new InputError(
      'NO_SUCH_MODULE',
      `${titleOf(name)} is not deployed; list the modules to see which are`,
    );
  }

  /** Only while no command runs. */
  restore(bundle: Bundle | undefined): void {
    this.code.install(bundle);
    this.shelves = [];
    this.witnesses.tally.unmeteredNames = [];
    for (const module of this.unloadedModules) this.witnesses.tally.clear(module);
  }

  private replace(shelves: Shelf[]): void {
    this.code.install(catalogOf(shelves.map(({ module }) => module)));
    this.shelves = shelves;
  }

  private current(): Shelf[] {
    const { generation } = this.code;
    if (generation === this.generation) return this.shelves;
    const earlier = this.shelves;
    const isSame = (a: Module, b: Module): boolean =>
      a.name === b.name && a.number === b.number && a.body.equals(b.body);
    this.shelves = modulesOf(this.code.read()).map(
      (module) =>
        earlier.find((shelf) => isSame(shelf.module, module)) ?? new Shelf(module, this.witnesses),
    );
    this.byProcedure = undefined;
    this.generation = generation;
    return this.shelves;
  }
}
