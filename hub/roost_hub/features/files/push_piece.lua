local pipe = require('features.files.pipe')
local _, args = ...

if not pipe.is_open() then return {outcome = 'closed'} end
if redis.call('LLEN', pipe.pieces) >= args.capacity then return {outcome = 'wait'} end
redis.call('RPUSH', pipe.pieces, args.piece)
pipe.renew(args.ttl_ms)
return {outcome = 'done'}
