local pipe = require('features.files.pipe')
local _, args = ...

if redis.call('HGET', pipe.state, 'awaits') ~= args.role then return {outcome = 'closed'} end
redis.call('HSET', pipe.state, 'awaits', '')
pipe.renew(args.ttl_ms)
return {outcome = 'done'}
