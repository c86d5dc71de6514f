local pipe = require('features.files.pipe')
local _, args = ...

if not pipe.is_open() then return {outcome = 'closed'} end
redis.call('HSET', pipe.state, 'size', args.size)
pipe.renew(args.ttl_ms)
return {outcome = 'done'}
