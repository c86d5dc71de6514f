local pipe = require('features.files.pipe')
local _, args = ...

redis.call('HSET', pipe.state, 'awaits', args.awaits)
pipe.renew(args.ttl_ms)
return {outcome = 'done'}
