local slot = require('agents.slot')
local _, args = ...

local call = slot.call_key(args.request_id)
local instance_id, ended = unpack(redis.call('HMGET', call, 'instance', 'ended'))
if instance_id == args.instance_id and not ended then
  redis.call('HSET', call, 'result:' .. args.index, args.piece)
end
