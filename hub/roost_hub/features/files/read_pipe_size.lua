local pipe = require('features.files.pipe')
local _, args = ...

if not pipe.is_open() then return {outcome = 'closed'} end
local size = redis.call('HGET', pipe.state, 'size')
if not size then return {outcome = 'wait'} end
pipe.renew(args.ttl_ms)
return {outcome = 'done', size = size}
