import { expect } from 'vitest';
import { read, scenario } from '../support/simulator.js';

const times = (count, make) => Array.from({ length: count }, (_, i) => make(i));

/** Gives the host's store room for `writesMax` increments at a time, and counts how it is used. */
function rationRoom({ machine }, writesMax) {
  const room = { held: 0, peak: 0, untaken: 0, notRun: 0, notRunPeak: 0 };
  const admit = machine.admit.bind(machine);
  const own = machine.reservations;
  machine.admit = (command, caller) => {
    if (isIncrement(command)) {
      room.notRunPeak = Math.max(room.notRunPeak, ++room.notRun);
      room.untaken++;
      room.peak = Math.max(room.peak, ++room.held);
    }
    return admit(command, caller);
  };
  const execute = machine.execute.bind(machine);
  machine.execute = (command, reply, position) => {
    if (isIncrement(command)) room.notRun--;
    execute(command, reply, position);
  };
  const reservations = {
    get exhausted() {
      return room.held >= writesMax;
    },
    take() {
      const [taken, giveBack] = [room.untaken, own?.take()];
      room.untaken = 0;
      return () => {
        room.held -= taken;
        giveBack?.();
      };
    },
  };
  Object.defineProperty(machine, 'reservations', { value: reservations });
  return room;
}

/** These scenarios send only `get`, an array of two, and `incr`, an array of three. */
const isIncrement = (command) => command.rest()[0] === 0x93;

/** A scenario whose leader has room for three writes at a time. */
function rationed(name, setup, script) {
  scenario(name, { seeds: 2, workMsMax: 5, ...setup }, async (scene) => {
    const { cluster, client, followers } = scene;
    const rooms = new Map(cluster.hosts.map((host) => [host, rationRoom(host, 3)]));
    const [leader] = followers;
    await client.transferLeadership(leader.id);
    await script({ ...scene, leader, room: rooms.get(leader) });
    await cluster.settled();
    for (const { held, peak } of rooms.values()) expect([held, peak <= 3]).toEqual([0, true]);
  });
}

rationed('a message is admitted as room comes, with its reads in place', {}, async (scene) => {
  const { world, client, room } = scene;
  const [outcomes, expected] = [[], []];
  for (let written = 0; written < 100; ) {
    const writes = world.random.chance(0.5);
    outcomes.push(writes ? client.incr('count') : read(client, 'count'));
    expected.push(writes ? ++written : written);
  }
  expect((await Promise.all(outcomes)).map((value) => Number(value ?? 0))).toEqual(expected);
  expect(room.notRunPeak).toBe(3);
});

rationed('a message in parts runs once when its connection breaks midway', {}, async (scene) => {
  const { cluster, client } = scene;
  const counts = times(100, () => client.incr('count'));
  for (const reached of [20, 50, 70]) {
    await counts[reached];
    for (const stream of cluster.streamsOf(client)) stream.reset();
  }
  expect((await Promise.all(counts)).map(Number)).toEqual(times(100, (i) => i + 1));
});

rationed('a leader that is deposed gives all its room back', {}, async (scene) => {
  const { cluster, client, leader, room } = scene;
  const counts = times(100, () => client.incr('count'));
  await counts[20];
  cluster.isolate(leader);
  await cluster.until('the room is used up', () => room.held === 3);
  expect((await Promise.all(counts)).map(Number)).toEqual(times(100, (i) => i + 1));
  cluster.network.heal();
});

rationed('other clients do not wait for the whole of a long message', {}, async (scene) => {
  const { cluster, client } = scene;
  const other = cluster.client();
  await other.incr('count');
  const counts = times(300, () => client.incr('count'));
  await counts[20];
  expect(Number(await other.incr('count'))).toBeLessThan(60);
  await Promise.all(counts);
});

rationed("other clients' reads do not wait for room", { seeds: 1 }, async (scene) => {
  const { world, cluster, client, room } = scene;
  await client.incr('count');
  room.held = 3;
  const waiting = client.incr('count');
  await world.sleep(100);
  expect(await read(cluster.client(), 'count')).toBe('1');
  room.held = 0;
  expect(await waiting).toBe(2n);
});
