local agents, args = ...
local slugs = agents .. ':slugs'

local old_slug = redis.call('HGET', agents, args.agent_id)
if old_slug and not args.renaming then return {slug = old_slug} end
if not old_slug and redis.call('HLEN', agents) >= args.quota then return {} end

local slug, suffix = args.wanted, 1
while slug ~= old_slug and redis.call('SADD', slugs, slug) == 0 do
  -- After a few clashes, jump ahead instead of counting through thousands.
  suffix = suffix + 1 + (suffix == 20 and redis.call('HLEN', agents) or 0)
  slug = args.wanted .. '-' .. suffix
end
if old_slug and old_slug ~= slug then redis.call('SREM', slugs, old_slug) end
redis.call('HSET', agents, args.agent_id, slug)
return {slug = slug}
