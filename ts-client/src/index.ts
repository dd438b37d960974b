export { AcornError } from './error.js'
