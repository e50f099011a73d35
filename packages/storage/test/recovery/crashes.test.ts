import { describe, expect, test } from 'vitest';
import { History } from '../support/history.js';
import {
  accept,
  bytes,
  Machine,
  PATH,
  promise,
  seeded,
  takeSnapshot,
  texts,
} from '../support/machine.js';

const CRASHES = ['kill', 'powerCut'];

async function restart(machine, history, context) {
  const storage = await machine.open().catch((error) => {
    throw new Error(`${context}: ${error.message}`);
  });
  await history.resume(storage, context);
  return storage;
}

describe.each(CRASHES)('after a %s', (crash) => {
  test('at any step of recovery, appends, rollover, snapshots or compaction, nothing acknowledged is lost', async () => {
    const operations = new Set();
    for (let step = 0, reached = true; reached; step++) {
      const machine = new Machine({ seed: step });
      const history = new History(seeded(7));
      await machine.init();
      const disarm = machine.atStep(step, (operation, path) => {
        operations.add(`${operation} ${path.slice(PATH.length + 1).replace(/\d+/, 'N')}`);
        machine.disk[crash]();
      });
      await machine.run(
        machine.open().then((storage) => history.work(storage, 10).then(() => storage.close())),
      );
      reached = disarm();
      await restart(machine, history, `step ${step}`);
      // What recovery returned must itself be durable by now.
      machine.disk.powerCut();
      await history.work(await restart(machine, history, `step ${step}, again`), 1);
      machine.disk.powerCut();
      await restart(machine, history, `step ${step}, after more work`);
    }
    for (const operation of ['create log-N', 'rename log-N', 'remove log-N', 'remove snapshot-N']) {
      expect(operations).toContain(operation);
    }
  });

  test('at any step of init, the directory is whole or can be made again', async () => {
    async function* chunks() {
      yield bytes('restored');
    }
    const outcomes = new Set();
    for (let step = 0, reached = true; reached; step++) {
      for (let seed = 0; seed < 4; seed++) {
        const machine = new Machine({ seed: 4 * step + seed });
        const init = () => machine.init({ snapshot: { slot: 9, chunks: chunks() } });
        const disarm = machine.atStep(step, () => machine.disk[crash]());
        await machine.run(init());
        reached = disarm();
        const outcome = await machine.recover().then(
          () => 'whole',
          (error) => error.code,
        );
        outcomes.add(outcome);
        if (outcome !== 'whole' && reached) await init();
        machine.disk.powerCut();
        expect(await machine.recover(), `step ${step}`).toMatchObject({
          snapshotSlot: 9,
          snapshot: ['restored'],
        });
      }
    }
    expect([...outcomes].sort()).toEqual(['NOT_INITIALIZED', 'NO_DIRECTORY', 'whole']);
  });

  test('at any step of repair, the replica keeps its promise and never seems to have accepted nothing', async () => {
    const broken = new Machine();
    const storage = await broken.start();
    await storage.append(promise(5));
    for (let slot = 1; slot <= 6; slot++) await storage.append(accept(slot, ['x'.repeat(400)], 5));
    await takeSnapshot(storage, 1);
    await storage.close();
    broken.disk.flipBit(broken.files('log-')[0], 8 * 300);
    const evidence = [...broken.files('log-'), ...broken.files('snapshot-')];

    for (let step = 0, reached = true; reached; step++) {
      const machine = broken.copy({ seed: step });
      for (const at of [step, Math.floor(machine.random() * 60)]) {
        const disarm = machine.atStep(at, () => machine.disk[crash]());
        await machine.run(machine.repair());
        reached = disarm() ? reached : at !== step && reached;
        const found = await machine.recover().catch((error) => error);
        if (found.code !== 'DAMAGED')
          expect(found, `step ${step}`).toHaveProperty('repairing', true);
      }
      await machine.repair();
      machine.disk.powerCut();
      expect(await machine.recover(), `step ${step}`).toEqual({
        promised: 5,
        repairing: true,
        snapshotSlot: 0,
        entries: [],
        commitIndex: 0,
      });
      for (const path of evidence) {
        const kept = machine.disk.readFile(path.replace(PATH, `${PATH}/damaged-1`));
        expect(Buffer.compare(kept, broken.disk.readFile(path)), `step ${step}`).toBe(0);
      }
    }
  });
});

test('no run of crashes, failed syncs and full disks loses what was acknowledged', async () => {
  const seeds = Number(process.env.PSMR_STORAGE_SEEDS ?? 60);
  for (let seed = 0; seed < seeds; seed++) {
    const machine = new Machine({ seed, latency: true });
    const { disk, random } = machine;
    const history = new History(random);
    const pick = (items) => items[Math.floor(random() * items.length)];
    disk.setSyncMsMax(pick([1, 20, 200]));
    await machine.run(machine.init());
    for (let life = 0; life < 12; life++) {
      const context = `seed ${seed}, life ${life}`;
      const fault = pick([
        () => disk.kill(),
        () => disk.powerCut(),
        () => disk.failNextSync(),
        () => {
          history.promiseMayLead = true;
          machine.fillDisk(Math.floor(random() * 300));
          machine.runtime.after(
            random() * 3000,
            pick([() => machine.freeDisk(), () => disk.powerCut()]),
          );
        },
      ]);
      const disarm = machine.atStep(Math.floor(random() * pick([60, 200])), fault);
      const live = async () => {
        const storage = await machine.open();
        await history.resume(storage, context);
        history.promiseMayLead &&= (await storage.space()).freeBytes < 2 ** 40;
        await history.work(storage, 7);
      };
      await machine.run(live()).catch((error) => {
        if (!/^DISK_(FAILED|FULL)$/.test(error.code))
          throw new Error(`${context}: ${error.message}`);
      });
      disarm();
      disk[pick(CRASHES)]();
      await machine.run();
      machine.freeDisk();
    }
  }
}, 600_000);

test('a write survives a power cut right after its reply', async () => {
  for (let seed = 0; seed < 20; seed++) {
    const machine = new Machine({ seed });
    const storage = await machine.start();
    await storage.append({ ...accept(1, ['kept'], 3), standing: promise(3).standing });
    machine.disk.powerCut();
    const found = await machine.recover();
    expect([found.promised, texts(found)], `seed ${seed}`).toEqual([3, ['kept']]);
  }
});

test('what a failed sync left only in the cache is on disk before recovery returns it', async () => {
  for (let seed = 0; seed < 30; seed++) {
    const machine = new Machine({ seed });
    const storage = await machine.start();
    machine.disk.failNextSync();
    await expect(storage.append(seed % 2 ? accept(1, ['cached']) : promise(4))).rejects.toThrow();
    await storage.close();
    const found = (await machine.open()).recover();
    expect(seed % 2 ? texts(found) : found.promised).toEqual(seed % 2 ? ['cached'] : 4);
    machine.disk.powerCut();
    expect(await machine.recover(), `seed ${seed}`).toEqual(found);
  }
});
