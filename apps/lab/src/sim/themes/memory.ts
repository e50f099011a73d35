import { PsmrError, Reader, Writer } from '@psmr/core';
import { writeCommand } from '@psmr/kvstore/commands';
import type { Host } from '../cluster/host.js';
import { flipBitOf } from '../cluster/memory.js';
import { get } from '../load/workload.js';
import type { Theme } from './theme.js';

const KEY = 'fragile';
const VALUE = 'a value that is never written again';

/**
 * A damaged replica must stop by itself, and serve no wrong value before that. If the damage reached
 * a snapshot, the next start would fail, or a replica would hold the wrong value for good.
 */
export const damagedMemory: Theme = {
  name: 'flip a bit in memory',
  chance: 0.1,
  async begin({ random, cluster, recorder, workload }) {
    await recorder.visit([{ op: 'put', key: KEY, value: VALUE }]);
    workload.keys.add(KEY);
    if (random.chance(0.5))
      recorder.repeat(3000, 150, (caller) => recorder.issue(caller, get(KEY)));
    return {
      strike(host) {
        if (!host.replica || !host.machine) return false;
        host.expectedCodes.add('STATE_DAMAGED');
        return flipBitOf(host.machine, Buffer.from(VALUE));
      },
      async finish() {
        await cluster.until('all damage to memory is found', () => !cluster.hosts.some(isDamaged));
      },
    };
  },
};

function isDamaged({ replica, machine }: Host): boolean {
  if (!replica || !machine) return false;
  const [command, reply] = [new Writer(), new Writer()];
  writeCommand(command, get(KEY));
  try {
    machine.execute(new Reader(command.written()), reply, { timeMs: 0, slot: 0, offset: 0 });
  } catch (error) {
    if (error instanceof PsmrError && error.code === 'STATE_DAMAGED') return true;
    throw error;
  }
  const text = Buffer.from(reply.written()).toString();
  return text.includes(VALUE.slice(0, -1)) && !text.includes(VALUE);
}
