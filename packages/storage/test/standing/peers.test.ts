import { describe, expect, test } from 'vitest';
import { decodeEnvelope, encodeEnvelope } from '../../src/format/envelope.js';
import { Machine } from '../support/machine.js';

describe('peers', () => {
  test('at the limit a new peer is refused, and the known ones are still checked', async () => {
    const machine = new Machine();
    await machine.init();
    const peers = Array.from({ length: 4096 }, (_, id) => [id, 'known']);
    for (const path of machine.files('standing')) {
      machine.edit(path, (old) =>
        encodeEnvelope('psmr-std', { ...decodeEnvelope('psmr-std', old, path).fields, peers }),
      );
    }
    const storage = await machine.open();
    await expect(storage.rememberPeer(5000, 'x')).rejects.toMatchObject({ code: 'TOO_MANY_PEERS' });
    expect(await storage.rememberPeer(0, 'other')).toBe(false);
  });

  test('the first incarnation of each peer is kept, even in a race or a power cut', async () => {
    const machine = new Machine();
    const storage = await machine.start();
    const meetings = [storage.rememberPeer(1, 'a'), storage.rememberPeer(1, 'b')];
    expect(await Promise.all([...meetings, storage.rememberPeer(3, 'b')])).toEqual([
      true,
      false,
      true,
    ]);
    await expect(storage.rememberPeer(4, 'x'.repeat(129))).rejects.toMatchObject({
      code: 'BAD_PEER',
    });
    machine.disk.powerCut();
    const again = await machine.open();
    expect([await again.rememberPeer(1, 'b'), await again.rememberPeer(1, 'a')]).toEqual([
      false,
      true,
    ]);
  });
});
