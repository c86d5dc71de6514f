local slot = require('agents.slot')
local _, args = ...

local MAX_BYTES = 16384

local call = slot.call_key(args.request_id)
local ref, children = unpack(redis.call('HMGET', call, 'ref', 'children'))
children = children or ''
if ref and #children < MAX_BYTES and not string.find(children, args.line, 1, true) then
  redis.call('HSET', call, 'children', children .. args.line)
end
