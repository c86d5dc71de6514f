-- Enter an agent in its owner's list, under the first free one of slug, slug-2, slug-3, ...
-- Returns that slug, or nothing if the list is full. A listed agent keeps its slug unless renamed.
local agents, slugs = KEYS[1], KEYS[1] .. ':slugs'
local id, wanted, quota, renaming = unpack(ARGV)

local old_slug = redis.call('HGET', agents, id)
if old_slug and renaming == '0' then return old_slug end
if not old_slug and redis.call('HLEN', agents) >= tonumber(quota) then return false end

local slug, suffix = wanted, 1
while slug ~= old_slug and redis.call('SADD', slugs, slug) == 0 do
  -- After a few clashes, jump ahead instead of counting through thousands.
  suffix = suffix + 1 + (suffix == 20 and redis.call('HLEN', agents) or 0)
  slug = wanted .. '-' .. suffix
end
if old_slug and old_slug ~= slug then redis.call('SREM', slugs, old_slug) end
redis.call('HSET', agents, id, slug)
return slug
