import { expect, test } from 'vitest';
import { bytes, Machine, PATH } from '../support/machine.js';

test('an init that fails at any step leaves nothing behind', async () => {
  for (let step = 0; ; step++) {
    const machine = new Machine();
    const disarm = machine.atStep(step, () => {
      throw Object.assign(new Error('i/o error'), { code: 'EIO' });
    });
    const error = await machine.init().catch((thrown) => thrown);
    if (!disarm()) break;
    expect(error, `step ${step}`).toMatchObject({ code: 'DISK_FAILED' });
    expect(await machine.disk.openDirectory('/srv'), `step ${step}`).toBeUndefined();
  }
});

test('init makes nothing from a bad identity or a snapshot whose source fails', async () => {
  async function* cut() {
    yield bytes('begun');
    throw new Error('the backup is cut short');
  }
  const machine = new Machine();
  await expect(machine.init({ incarnation: '' })).rejects.toMatchObject({ code: 'BAD_IDENTITY' });
  await expect(machine.init({ snapshot: { slot: 4, chunks: cut() } })).rejects.toMatchObject({
    code: 'BAD_SNAPSHOT',
    message: expect.stringContaining('the backup is cut short'),
  });
  expect(await machine.disk.openDirectory(PATH)).toBeUndefined();
});
