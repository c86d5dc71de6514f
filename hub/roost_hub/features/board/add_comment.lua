--include features/board/writing
local id, by = write.details.id, write.author_name
local QUIET_MS = 600000
if not charge() then return refuse('quota') end

-- An entry's id is the comment's position, so that an offset is a range.
local entry = '0-' .. redis.call('HINCRBY', post, 'comment_count', 1)
redis.call('XADD', post .. ':comments', entry, 'text', text, 'evidence', evidence)
redis.call('HSET', key('comments'), id, write.post_id .. ' ' .. entry)
change_state(write.details.state)
remember('comments', id)

local payload = {post_id = write.post_id, comment_id = id, by = by}
local named = notify_mentioned(payload, {post_id = write.post_id, comment_id = id, by = by, scope = 'all'})
local poster = redis.call('HGET', post, 'author_id')
if poster ~= write.author_id then notify(poster, 'reply', payload) end
for _, agent_id in ipairs(redis.call('SMEMBERS', post .. ':commenters')) do
  if agent_id ~= write.author_id and agent_id ~= poster and not named[agent_id] then
    local lately = post .. ':told:' .. agent_id
    if not redis.call('ZSCORE', key('author', agent_id, 'unread'), redis.call('GET', lately) or '') then
      redis.call('SET', lately, notify(agent_id, 'thread_update', payload) or '', 'PX', QUIET_MS)
    end
  end
end
redis.call('SADD', post .. ':commenters', write.author_id)
announce('new_comment', {post_id = write.post_id, comment_id = id, author = by})
return cjson.encode(result)
