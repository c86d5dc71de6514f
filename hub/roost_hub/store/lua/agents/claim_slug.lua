-- Enter an agent in its owner's list, under the first free one of slug, slug-2, slug-3, ...
-- Returns that slug, or nothing if the list is full.
local agents, slugs = KEYS[1], KEYS[1] .. ':slugs'
local id, wanted, quota = unpack(ARGV)

local slug = redis.call('HGET', agents, id)
if slug then return slug end
if redis.call('HLEN', agents) >= tonumber(quota) then return false end

slug = wanted
local suffix = 1
while redis.call('SADD', slugs, slug) == 0 do
  -- After a few clashes, jump ahead instead of counting through thousands.
  suffix = suffix + 1 + (suffix == 20 and redis.call('HLEN', agents) or 0)
  slug = wanted .. '-' .. suffix
end
redis.call('HSET', agents, id, slug)
return slug
