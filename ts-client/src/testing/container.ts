import { randomBytes } from 'node:crypto'
import { AcornError, errorMessage } from '../error.js'
import type { RunningServer } from './server.js'

export interface ContainerOptions {
  environment?: Record<string, string>
  /** Files to put in the container before it starts. */
  files?: { source: string; target: string }[]
}

const PORT = 5432
const STARTUP_MS = 180_000

/** Runs an image that is built on the official `postgres` one. */
export async function startContainer(image: string, options: ContainerOptions = {}): Promise<RunningServer> {
  const { GenericContainer, Wait, getContainerRuntimeClient } = await import('testcontainers').catch((cause) => {
    throw new AcornError('running an image needs the testcontainers package', {
      cause,
      hint: 'Run npm install --save-dev testcontainers.',
    })
  })
  const engine = await getContainerRuntimeClient().catch((cause) => {
    throw new AcornError(`could not run ${image}: ${errorMessage(cause)}`, {
      cause,
      hint: 'Start Docker, or set DOCKER_HOST to the socket of an engine.',
    })
  })

  // testcontainers would publish the port to the whole network.
  class PrivateContainer extends GenericContainer {
    protected override async beforeContainerCreated() {
      if (engine.info.containerRuntime.host !== 'localhost') return
      this.hostConfig.PortBindings = { [`${PORT}/tcp`]: [{ HostIp: '127.0.0.1', HostPort: '0' }] }
    }
  }

  const password = randomBytes(12).toString('hex')
  let log = ''
  const container = await new PrivateContainer(image)
    .withEnvironment({ POSTGRES_PASSWORD: password, ...options.environment })
    .withCommand(['postgres', '-c', 'fsync=off'])
    .withCopyFilesToContainer((options.files ?? []).map((file) => ({ ...file, mode: 0o644 })))
    .withExposedPorts(PORT)
    .withLogConsumer((stream) => stream.on('data', (text) => (log += text)))
    // The first message comes from the server that runs the init scripts.
    .withWaitStrategy(Wait.forLogMessage('database system is ready to accept connections', 2))
    .withStartupTimeout(STARTUP_MS)
    .start()
    .catch((cause) => {
      throw new AcornError(`${image} did not start: ${errorMessage(cause)}\n${log.slice(-2000)}`.trim(), { cause })
    })

  const host = container.getHost().replace(/^localhost$/, '127.0.0.1')
  return {
    url: `postgres://postgres:${password}@${host}:${container.getMappedPort(PORT)}/postgres`,
    log: () => log,
    stop: async () => void (await container.stop()),
  }
}
