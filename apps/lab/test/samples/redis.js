import { connect } from 'node:net';
import { text } from 'node:stream/consumers';

/** Sends inline commands to a port on loopback, and returns the lines of all their replies. */
export async function askRedis(port, commands) {
  const socket = connect(port, '127.0.0.1').end(commands.map((line) => `${line}\r\n`).join(''));
  return (await text(socket)).split('\r\n').slice(0, -1);
}
