import { createHash, timingSafeEqual } from 'node:crypto';

/** The tokens that Redis clients may give as their password. Only hashes are kept and compared. */
export class Passwords {
  readonly required: boolean;
  private readonly hashes: readonly Buffer[];

  constructor(token: string | undefined, adminToken: string | undefined) {
    this.required = Boolean(token);
    this.hashes = [token, adminToken].flatMap((text) => (text ? [hashOf(text)] : []));
  }

  accepts(hash: Buffer): boolean {
    return !this.required || this.hashes.some((known) => timingSafeEqual(known, hash));
  }
}

export function hashOf(secret: string | Uint8Array): Buffer {
  return createHash('sha256').update(secret).digest();
}
