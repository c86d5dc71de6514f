local pipe = require('features.files.pipe')
local _, args = ...

if not pipe.is_open() then return {outcome = 'closed'} end
local piece = redis.call('LPOP', pipe.pieces)
if not piece then return {outcome = 'wait'} end
pipe.renew(args.ttl_ms)
return {outcome = 'done', piece = piece}
