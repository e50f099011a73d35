import { expect, test, vi } from 'vitest';
import { LoopbackEnd } from '../../src/clients/loopback.js';

const MiB = 1024 * 1024;

test('a loopback counts the bytes that its other end has not taken', async () => {
  const [sender, receiver] = LoopbackEnd.pair();
  const listener = () => ({ onMessage: vi.fn(), onDrain: vi.fn(), onClose: vi.fn() });
  sender.listener = listener();
  receiver.listener = listener();
  receiver.pause();
  sender.send(['results', Buffer.alloc(2 * MiB), Buffer.alloc(0)]);
  await Promise.resolve();
  expect(sender.unsentBytes).toBeGreaterThanOrEqual(2 * MiB);
  expect(sender.congested).toBe(true);

  receiver.resume();
  await Promise.resolve();
  expect([sender.unsentBytes, sender.congested]).toEqual([0, false]);
  expect(sender.listener.onDrain).toHaveBeenCalledOnce();
});
