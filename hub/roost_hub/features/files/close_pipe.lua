local pipe = require('features.files.pipe')

redis.call('UNLINK', pipe.pieces, pipe.state)
