/** The release of this package, which is also the extension version that it was made for. */
export const VERSION = '0.2.0'
