// The entry point of a worker thread. An error thrown here ends the thread and fails the executor.

import { parentPort, workerData } from 'node:worker_threads';
import {
  type CommandRunner,
  PsmrError,
  Publisher,
  type Releaser,
  type Shared,
  Writer,
  waitForLocksForever,
} from '@psmr/core';
import { Activity } from './activity.js';
import { Completions } from './completions.js';
import { Commands, type MutablePosition, Replies } from './mailboxes.js';
import { ReadyQueue } from './ready-queue.js';
import { runCommand } from './run-command.js';
import type { WorkerReport, WorkerSetup } from './threads.js';
import { TicketStack } from './ticket-stack.js';
import { NO_TICKET } from './words.js';

/** How many successors a worker follows between looks at whether the ready queue is being served. */
const CHAIN_STEPS = 64;

async function attach<Handle>({ module, data }: Shared): Promise<Handle> {
  const loaded: { attach?: (data: unknown) => Handle | Promise<Handle> } = await import(module);
  if (!loaded.attach) throw new Error(`${module} must export a function named attach`);
  return loaded.attach(data);
}

waitForLocksForever();

const { setup, index }: { setup: WorkerSetup; index: number } = workerData;
const runner = await attach<CommandRunner>(setup.machine);
const releaser = await attach<Releaser>(setup.scheduler);
const ready = new ReadyQueue(setup.ready);
const completions = new Completions(setup.completions);
const commands = new Commands(setup.commands);
const replies = new Replies(setup.replies);
const activity = new Activity(setup.activity, index);
const released = new TicketStack(setup.window);
const reply = new Writer();
const publisher = new Publisher();
const position: MutablePosition = { timeMs: 0, slot: 0, offset: 0 };

function execute(ticket: number): void {
  activity.ticket = ticket;
  const command = commands.open(ticket);
  const events = commands.publishes(ticket) ? publisher : undefined;
  const refused = runCommand(runner, command, reply, commands.position(ticket, position), events);
  activity.ticket = NO_TICKET;
  replies.put(ticket, reply, refused, publisher.event());
  reply.reset();
  publisher.begin();
}

/**
 * Runs a command and then, for as long as there is one, a successor that it released: a chain of
 * conflicts is what bounds the speed-up, so it should not queue. But if the ready queue has stood
 * still meanwhile, every worker is on a chain or a slow command, and this chain takes its turn.
 */
function follow(first: number): void {
  let taken = ready.taken();
  for (let ticket = first, steps = 1; ; steps++) {
    execute(ticket);
    released.length = 0;
    releaser.remove(ticket, released);
    let carryOn = released.length > 0;
    if (steps === CHAIN_STEPS) {
      carryOn &&= ready.taken() !== taken || ready.isEmpty();
      taken = ready.taken();
      steps = 0;
    }
    ready.publish(released, carryOn ? 1 : 0);
    completions.push(ticket);
    if (!carryOn || ready.isClosed()) return;
    ticket = released.tickets[0]!;
  }
}

function serve(): void {
  activity.startClock();
  while (!ready.isClosed()) {
    const ticket = ready.take();
    if (ticket !== NO_TICKET) {
      follow(ticket);
    } else {
      activity.stopClock();
      ready.sleep();
      activity.startClock();
    }
  }
  activity.stopClock();
}

function report(news: WorkerReport): void {
  parentPort?.postMessage(news);
}

report('attached');
try {
  serve();
} catch (error) {
  if (!(error instanceof PsmrError)) throw error;
  report({ code: error.code, message: error.message, stack: error.stack ?? '' });
}
