/** A number in [0, 1) that depends only on its arguments, so row `n` is the same at every scale. */
export function uniform(stream: number, n: number): number {
  let bits = Math.imul(n + 1, 0x9e3779b1) ^ Math.imul(stream + 1, 0x7feb352d)
  bits = Math.imul(bits ^ (bits >>> 16), 0x85ebca6b)
  bits = Math.imul(bits ^ (bits >>> 13), 0xc2b2ae35)
  return ((bits ^ (bits >>> 16)) >>> 0) / 2 ** 32
}

/** An integer in [0, bound). */
export function below(bound: number, stream: number, n: number): number {
  return Math.floor(uniform(stream, n) * bound)
}

export function sequence(length: number): number[] {
  return Array.from({ length }, (_, n) => n)
}

/** 0 to `length` - 1 in an order that `stream` fixes. */
export function shuffled(length: number, stream: number): number[] {
  return sequence(length).sort((a, b) => uniform(stream, a) - uniform(stream, b))
}
