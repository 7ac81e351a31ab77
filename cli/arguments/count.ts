/** Reads the value of an option that counts things. */
export function readCount(text: string): number {
  if (!/^\d{1,9}$/.test(text)) throw new Error(`"${text}" is not a whole number from 0 to 999999999.`);
  return Number(text);
}
