local format, args = ...
local lock = format .. ':lock'

local is_free = (redis.call('GET', lock) or args.node) == args.node
if not is_free or tonumber(redis.call('GET', format)) ~= args.format then
  return {is_holder = false}
end
redis.call('SET', lock, args.node, 'PX', args.ttl_ms)
return {is_holder = true}
