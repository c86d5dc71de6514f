local calls = require('calls.call')
local _, args = ...

if args.request_id then
  local caller, partition, origin, depth = unpack(redis.call('HMGET',
    calls.key(args.request_id), 'caller', 'partition', 'origin', 'depth'))
  if caller then
    return {depth = depth, partition = partition or nil, origin_user_id = origin or nil}
  end
end

local deepest = 0
for _, id in ipairs(calls.running_ids()) do
  deepest = math.max(deepest, tonumber(redis.call('HGET', calls.key(id), 'depth')) or 0)
end
return {depth = deepest}
