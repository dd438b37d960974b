/** Turns each text into a vector of 384 dimensions. */
export type Embed = (texts: readonly string[]) => Promise<Float32Array[]>

/** all-MiniLM-L6-v2 in ONNX form. */
const MODEL = 'Xenova/all-MiniLM-L6-v2'

/** Bounds the memory that a long document takes. */
const BATCH = 16

/** Downloads the model from Hugging Face into `cacheFolder` the first time, and runs it on the CPU. */
export async function loadModel(cacheFolder: string): Promise<Embed> {
  // ONNX Runtime reports its use to its maker unless this is set before it loads.
  process.env.ORT_DISABLE_TELEMETRY ??= '1'
  const { env, pipeline } = await import('@huggingface/transformers')
  env.cacheDir = cacheFolder
  const extract = await pipeline('feature-extraction', MODEL, { dtype: 'fp32' })
  return async (texts) => {
    const vectors: Float32Array[] = []
    for (let at = 0; at < texts.length; at += BATCH) {
      const batch = await extract(texts.slice(at, at + BATCH), { pooling: 'mean', normalize: true })
      vectors.push(...(batch.tolist() as number[][]).map((vector) => Float32Array.from(vector)))
    }
    return vectors
  }
}
