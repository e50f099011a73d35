// Opens the directory given as its argument when told to, prints how that went, and then appends
// for ever if told to, printing each slot that is acknowledged.
import { createInterface } from 'node:readline';
import { openStorage } from '@psmr/storage';

let storage;
console.log('ready');
for await (const order of createInterface({ input: process.stdin })) {
  if (order === 'open') {
    try {
      storage = await openStorage(process.argv[2], { segmentBytes: 8192 });
      console.log('opened');
    } catch (error) {
      console.log(error.code);
    }
  } else {
    for (let slot = storage.recover().entries.length + 1; slot < 100_000; slot++) {
      const values = [Buffer.from(String(slot).padEnd(300))];
      await storage.append({
        acceptances: [{ ballot: 1, firstSlot: slot, values }],
        commitIndex: 0,
      });
      console.log(slot);
    }
  }
}
