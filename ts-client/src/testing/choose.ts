import { get } from 'node:http'

export interface ServerChoice {
  /** A running server, as a role that may create databases and extensions. Default: `ACORN_TEST_URL`. */
  url?: string | undefined
  /** An image to run through testcontainers. Default: `ACORN_TEST_IMAGE`. */
  image?: string | undefined
}

const ENGINE_TIMEOUT_MS = 5000

/** The first of: a URL, a named image, `builtImage` if the engine at `DOCKER_HOST` has it. Neither means local. */
export async function chooseServer(builtImage: string, env = process.env): Promise<ServerChoice> {
  if (env.ACORN_TEST_URL) return { url: env.ACORN_TEST_URL }
  if (env.ACORN_TEST_IMAGE) return { image: env.ACORN_TEST_IMAGE }
  return env.DOCKER_HOST && (await engineHasImage(env.DOCKER_HOST, builtImage)) ? { image: builtImage } : {}
}

function engineHasImage(dockerHost: string, image: string): Promise<boolean> {
  if (!/^(unix|tcp):\/\//.test(dockerHost)) return Promise.resolve(false)
  const { protocol, hostname, port, pathname } = new URL(dockerHost)
  const address = protocol === 'unix:' ? { socketPath: pathname } : { hostname, port }
  const request = { ...address, path: `/images/${image}/json`, signal: AbortSignal.timeout(ENGINE_TIMEOUT_MS) }
  return new Promise((resolve) => {
    get(request, (response) => resolve(response.resume().statusCode === 200)).on('error', () => resolve(false))
  })
}
